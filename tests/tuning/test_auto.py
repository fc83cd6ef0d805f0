import numpy as np
import pytest

from sparse_ilc import Learner, Model
from sparse_ilc.plant_sim import wafer
from support.calling import call_json
from support.processes import read_trials
from support.slide import write_slide
from support.stages import LinearStage

DIRECT = Model.from_impulse_response([1.0], dt=1.0)
PULSES = np.where(np.arange(400) % 50 == 0, 100.0, 0.0)


def after_repeats(learner, signal, noise_std):
    noise = np.random.default_rng(0).normal(0, noise_std, (3, len(signal)))
    return [learner.update(0 * signal, signal + each) for each in noise]


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_on_a_direct_plant_it_thresholds_at_a_few_times_the_noise(unit):
    learner = Learner(DIRECT, len(PULSES), "lasso", lam="auto", debias=True)
    *repeats, learned = after_repeats(learner, unit * PULSES, unit)
    assert [(each.solver, each.command.any()) for each in repeats] == [("repeat", False)] * 2
    assert 3.5 * unit < learned.lam == learner.lam < 100 * unit
    assert (learned.command[:, 0] != 0).tolist() == (PULSES != 0).tolist()


def test_without_debiasing_it_comes_near_the_least_risk_of_soft_thresholding():
    lam = after_repeats(Learner(DIRECT, len(PULSES), "lasso", lam="auto"), PULSES, 1.0)[-1].lam
    assert 1.2 < lam < 4.0  # for 2 % of large values, the risk is least at 1.7


def test_without_noise_it_cancels_the_error():
    learned = after_repeats(Learner(DIRECT, len(PULSES), "lasso", lam="auto"), PULSES, 0.0)[-1]
    assert learned.command[:, 0] == pytest.approx(PULSES, rel=1e-4)


def test_only_trials_of_one_command_and_with_an_error_count():
    learner, none = Learner(DIRECT, len(PULSES), "lasso", lam="auto"), 0 * PULSES
    for command, error in [(none, none)] * 4 + [(PULSES / 2, PULSES / 2)] * 2:
        assert learner.update(command, error).command[:, 0].tolist() == command.tolist()
        assert learner.lam is None
    assert learner.update(PULSES / 2, PULSES / 2).lam > 0


def test_a_command_beyond_the_limits_is_not_repeated():
    with pytest.raises(ValueError, match="begin with a command within them"):
        Learner(DIRECT, len(PULSES), "lasso", lam="auto", command_limit=1).update(PULSES, PULSES)


@pytest.mark.parametrize("name", ["wafer", "tokyo"])
def test_it_ends_near_the_best_of_a_sweep(name, data):
    """benchmarks/tuning.py sweeps more widely, with more methods and noise levels."""
    stage = LinearStage.wafer() if name == "wafer" else LinearStage.tokyo(data("tokyo_stage"))
    noise_std = wafer.NOISE_STD if name == "wafer" else 1e-6
    learners = [stage.learner("fused", lam="auto", solver="riccati")]
    own = stage.final_error(learners[0], noise_std)
    others = [stage.learner("fused", lam=learners[0].lam * k, solver="riccati") for k in (0.25, 4)]
    assert own < 1.15 * min(stage.final_error(learner, noise_std) for learner in others)


def test_a_run_that_is_resumed_among_its_repeats_goes_on_counting_them(tmp_path):
    learning = {"method": "lasso", "lam": "auto", "debias": True, "average": True}
    run = "run", write_slide(tmp_path, learning=learning), "--virtual-time", "--out", tmp_path
    result = call_json(*run, "--trials", 2)
    for trials in (4, 6):
        call_json(*run, "--resume", "--trials", trials)
    trials = read_trials(result["store"])
    assert [trial["nonzeros"] > 0 for trial in trials] == [False] * 3 + [True] * 3
    assert len({trial["lam"] for trial in trials[3:]}) == 1
    assert trials[-1]["error_norm"] < trials[0]["error_norm"] / 10


@pytest.mark.parametrize("disturbed", range(3))
def test_a_repeat_that_disagrees_is_replaced(disturbed):
    errors = PULSES + np.random.default_rng(0).normal(size=(4, len(PULSES)))
    clean, learner = (Learner(DIRECT, len(PULSES), "lasso", lam="auto") for _ in range(2))
    for error in np.delete(errors, disturbed, axis=0):
        clean.update(0 * PULSES, error)
    errors[disturbed, 105:115] += 80
    repeated = [learner.update(0 * PULSES, error).solver == "repeat" for error in errors]
    assert (repeated, learner.lam) == ([True, True, True, False], clean.lam)


def test_repeats_that_never_agree_come_to_an_end():
    learner, random = Learner(DIRECT, len(PULSES), "lasso", lam="auto"), np.random.default_rng(0)
    errors = [PULSES + size * random.normal(size=len(PULSES)) for size in (1, 1, 9, 9, 9, 9)]
    repeated = [learner.update(0 * PULSES, error).solver == "repeat" for error in errors]
    assert repeated == [True] * 5 + [False]
