import numpy as np
import pytest

from sparse_ilc import InfeasibleError, Learner, Model
from sparse_ilc.plant_sim import wafer
from sparse_ilc.protocol.codec import encode
from sparse_ilc.protocol.messages import Command, Envelope
from sparse_ilc.protocol.signals import checksum, jumps, nonzeros
from support.calling import call_json
from support.stages import LinearStage
from support.wafer import FLOOR, write_experiment

DIRECT = Model.from_impulse_response([1.0], dt=1.0)
SIZES = {
    "max_nonzeros": lambda f: nonzeros(f).sum(),
    "max_jumps": lambda f: jumps(f).sum(),
    "max_bytes": lambda f: len(encode(Envelope(2**31, 9, Command(9, checksum(f), f)))),
}


@pytest.mark.parametrize(
    ("method", "budgets", "options"),
    [
        ("lasso", {"max_nonzeros": 25}, {"debias": True}),
        ("elastic-net", {"max_nonzeros": 30}, {"w_df": 1e-6, "command_limit": 500}),
        ("fused", {"max_jumps": 12}, {"debias": True, "average": True}),
        ("sparse-fused", {"max_jumps": 14, "max_nonzeros": 48}, {}),
        ("lasso", {"max_bytes": 300}, {"reweight": "adaptive"}),
        ("trend", {"max_bytes": 300}, {}),
    ],
)
def test_every_update_satisfies_its_budget_and_uses_most_of_it(method, budgets, options):
    stage = LinearStage.wafer()
    learner = stage.learner(method, **budgets, **options)
    for _, update in stage.trials(learner, wafer.NOISE_STD, 5):
        used = max(SIZES[key](update.command) / most for key, most in budgets.items())
        assert 0.75 <= used <= 1
        assert update.gap <= 1e-6


def test_a_budget_of_non_zeros_on_a_direct_plant_keeps_the_largest_errors():
    error = np.random.default_rng(0).permutation(1.3 ** np.arange(20)) * (-1) ** np.arange(20)
    update = Learner(DIRECT, 20, "lasso", max_nonzeros=6, debias=True).update(0 * error, error)
    assert update.command[:, 0] == pytest.approx(np.where(abs(error) > 1.3**13.5, error, 0))
    assert 1.3**13 <= update.lam < 1.3**14


def test_an_ample_budget_leaves_no_error():
    error = np.repeat([0.0, 2.0, -1.0], 5)
    learner = Learner(DIRECT, 15, "fused", max_jumps=9)
    assert not learner.update(0 * error, 0 * error).command.any()
    assert learner.update(0 * error, error).command[:, 0] == pytest.approx(error, abs=1e-6)


def test_a_budget_that_a_limit_rules_out_is_named():
    learner = Learner(DIRECT, 8, "lasso", max_nonzeros=3, error_limit=0.5)
    with pytest.raises(InfeasibleError, match="max_nonzeros = 3") as caught:
        learner.update(np.zeros(8), np.ones(8))
    assert caught.value.limits == ("max_nonzeros",)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("lasso", {"max_nonzeros": 5, "lam": 1}, "lam and max_nonzeros both set λ"),
        ("lasso", {"max_nonzeros": 2.5}, "max_nonzeros must be"),
        ("lasso", {"max_jumps": 0}, "max_jumps must be"),
        ("fused", {"max_nonzeros": 5}, "max_nonzeros has no effect on fused"),
        ("lasso", {"max_bytes": 10}, "a message of zeros takes"),
    ],
)
def test_a_budget_that_cannot_work_is_refused(method, options, message):
    with pytest.raises(ValueError, match=message):
        Learner(DIRECT, 8, method, **options)


def test_a_run_counts_the_bytes_of_the_rounded_command(tmp_path):
    learning = {"method": "fused", "max_bytes": 110, "debias": True}
    experiment = write_experiment(tmp_path, trials=11, learning=learning)
    trials = call_json("run", experiment, "--virtual-time", "--out", tmp_path)["trials"]
    assert all(90 <= trial["command_bytes"] <= 110 for trial in trials[1:])
    assert trials[-1]["jumps"] > 110 / 8
    assert trials[-1]["error_norm"] < 3 * FLOOR
