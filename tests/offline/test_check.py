import tracemalloc

import control
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from sparse_ilc import Model
from sparse_ilc.api.check import warnings_before
from sparse_ilc.config.experiment import read_problem
from sparse_ilc.config.table import Table
from sparse_ilc.controller.analysis.lead_in import check_lead_in
from support.calling import call, call_json, refusal
from support.oracle import lift
from support.processes import read_trials
from support.slide import CONTROLLER, DT, MOVE, PID, SAMPLES, loop, response, sampled_plant
from support.slide import write_slide as write
from support.wafer import SIMULATOR, write_experiment

HERTZ = np.geomspace(1, 499, 200)
MODEL = response(control.feedback(sampled_plant(2.2), CONTROLLER), HERTZ)
DENSE = {"method": "norm-optimal", "w_df": 1e-9}
WILD = loop() | {"controller": PID | {"kd": 6000}}


def check(folder, status=0, **changes):
    return call_json("check", write(folder, **changes), status=status)


def measured(folder, values, **more):
    columns = {"frequency_hz": HERTZ, "real": values.real, "imag": values.imag, **more}
    rows = np.column_stack([*columns.values()])
    np.savetxt(folder / "frf.csv", rows, delimiter=",", header=",".join(columns))
    return "frf.csv"


def test_stability_agrees_with_python_control(tmp_path):
    found = check(tmp_path, trials=1)["stability"]
    sensitivity = control.feedback(1, sampled_plant() * CONTROLLER)
    assert found["stable"]
    assert found["largest_pole"] == pytest.approx(np.abs(sensitivity.poles()).max())
    peak = np.abs(response(sensitivity, np.linspace(1, 499, 2000))).max()
    assert found["peak_sensitivity_db"] == pytest.approx(20 * np.log10(peak), abs=0.01)


def test_an_unstable_model_is_refused_before_anything_starts(tmp_path):
    path = write(tmp_path, model=WILD)
    for arguments in ("check", path), ("run", path, "--out", tmp_path / "run"):
        assert "model is unstable" in refusal(*arguments)
    assert not (tmp_path / "run").exists()
    assert not call_json("check", path, status=2)["stability"]["stable"]


@pytest.mark.parametrize(("mass", "stable"), [(0.2, True), (0.1, False)])
@pytest.mark.parametrize("source", ["simulator", "model", "response"])
def test_a_lighter_stage_is_unstable_just_where_its_poles_say(source, mass, stable, tmp_path):
    plant = sampled_plant(mass)
    assert (np.abs(control.feedback(plant, CONTROLLER).poles()).max() < 1) == stable
    changes = {
        "simulator": {"simulator": loop(mass)},
        "model": {"check": {"plant": loop(mass)["plant"]}},
        "response": {"check": {"plant": measured(tmp_path, response(plant, HERTZ))}},
    }[source]
    outcome = call("check", write(tmp_path, trials=1, **changes))
    assert outcome.out.split()[:2] == ["Stability", "warning" if stable else "failed"]
    assert stable or (outcome.status, "stability" in outcome.err) == (1, True)


def test_a_stage_without_its_feedback_is_pointed_out(tmp_path):
    found = check(tmp_path, trials=1, model={"plant": loop()["plant"]}, simulator=None)
    assert "name model.controller" in found["stability"]["text"]
    assert found["prediction"]["verdict"] == "skipped"


@pytest.mark.parametrize("key", ["plant", "closed_loop"])
def test_a_mode_that_the_model_lacks_diverges_at_its_frequencies(key, tmp_path):
    speed = 2 * np.pi * 200
    plant = response(sampled_plant(2.2), HERTZ) * control.tf(speed**2, [1, 400, speed**2])(
        2j * np.pi * HERTZ
    )
    j = plant / (1 + plant * response(CONTROLLER, HERTZ))
    evidence = {key: measured(tmp_path, plant if key == "plant" else j)}
    found = check(tmp_path, 1, trials=1, learning={"method": "norm-optimal"}, check=evidence)
    factor = np.abs(1 - j / MODEL)
    assert not found["passed"]
    assert found["convergence"]["factor"] == pytest.approx(factor.max())
    assert found["convergence"]["hertz"] == pytest.approx(HERTZ[factor.argmax()])
    (band,) = found["convergence"]["diverging_hertz"]
    assert band == pytest.approx(HERTZ[factor > 1][[0, -1]])
    assert f"diverges at {band[0]:.4g} to 499 Hz" in found["convergence"]["text"]

    mended = {"method": "norm-optimal", "w_f": 2e-6}
    found = check(tmp_path, trials=1, learning=mended, check=evidence)["convergence"]
    factor = np.abs(MODEL.conj() * (MODEL - j)) / (np.abs(MODEL) ** 2 + 2e-6**2)
    assert found["converges"]
    assert found["factor"] == pytest.approx(factor.max())


@pytest.mark.parametrize(
    ("learning", "uncertainty", "factor"),
    [
        ({"method": "lasso", "lam_relative": 1e-3}, 0.4, 0.4),
        ({"method": "explicit", "alpha": 0.5}, 0.4, 0.7),
        ({"method": "norm-optimal"}, 1.5, 1.5),
    ],
)
def test_a_stated_uncertainty_gives_its_worst_case(learning, uncertainty, factor, tmp_path):
    changes = {"learning": learning, "simulator": None, "check": {"uncertainty": uncertainty}}
    found = check(tmp_path, int(factor > 1), trials=1, **changes)
    assert found["convergence"]["factor"] == pytest.approx(factor)


def test_an_uncertainty_may_grow_with_frequency(tmp_path):
    evidence = {"uncertainty": [[400, 2], [25, 0]]}  # 1 at their geometric mean
    found = check(tmp_path, 1, trials=1, simulator=None, check=evidence)["convergence"]
    assert found["diverging_hertz"] == [pytest.approx([100, 499.5], rel=0.02)]


def test_the_noise_of_a_measurement_counts_twice_its_deviation(tmp_path):
    evidence = {"closed_loop": measured(tmp_path, 1.1 * MODEL, std=0.2 * np.abs(MODEL))}
    assert check(tmp_path, trials=1, check=evidence)["convergence"]["factor"] == pytest.approx(0.5)


def test_the_bound_for_several_axes_holds_whatever_their_units(tmp_path):
    believed, true = np.array([[1, 0.3], [0.2, 1]]), np.array([[1.1, 0.1], [0.4, 0.9]])
    factors = []
    for unit in 1, 1e3:
        model, plant = (
            {"num": (gains * [1, unit])[..., None].tolist(), "den": [0.01, 1]}
            for gains in (believed, true)
        )
        changes = {"model": {"plant": model}, "check": {"plant": plant, "uncertainty": 0.2}}
        found = check(tmp_path, simulator=None, learning={"method": "norm-optimal"}, **changes)
        factors.append(found["convergence"]["factor"])
    turns = np.linalg.qr(np.random.default_rng(0).normal(size=(2000, 2, 2, 2)) @ [1, 1j])[0]
    steps = np.eye(2) - np.linalg.solve(believed, true) @ (np.eye(2) + 0.2 * turns)
    worst = np.abs(np.linalg.eigvals(steps)).max()
    assert factors[0] == pytest.approx(factors[1])
    assert 0.98 * worst < factors[0] < 1.3 * worst


@pytest.mark.parametrize("feedforward", ["input", "reference"])
def test_the_prediction_is_what_a_run_then_does(feedforward, tmp_path):
    model = loop(2.4) | {"feedforward": feedforward}
    path = write(tmp_path, model=model, simulator=loop(), learning=DENSE | {"w_df": 1e-7})
    predicted = call_json("check", path)["prediction"]
    run = call_json("run", path, "--virtual-time", "--no-compression", "--out", tmp_path)
    trials = read_trials(run["store"])
    assert predicted["error_norms"] == pytest.approx([t["error_norm"] for t in trials], rel=0.02)
    e, f = (np.array([trial[name][:, 0] for trial in trials]) for name in ("error", "command"))
    inputs, added = (e, f) if feedforward == "input" else (e + f, 0)
    efforts = [control.forced_response(CONTROLLER, U=each).outputs for each in inputs]
    assert predicted["peak_command"] == pytest.approx([np.abs(f).max()], rel=0.01)
    assert predicted["peak_effort"] == pytest.approx([np.abs(np.add(efforts, added)).max()], 0.01)


def test_a_logged_error_stands_in_for_the_feedback(tmp_path):
    taps = np.pad([0, 1, 0.5], (0, SAMPLES - 3))
    error = lift(taps[:, None, None]) @ np.eye(SAMPLES)[40]
    for name, values in ("h.csv", taps), ("e.csv", error):
        np.savetxt(tmp_path / name, values)
    model = {"plant": "h.csv", "gain": 2}
    found = check(tmp_path, model=model, simulator=None, learning=DENSE, check={"error": "e.csv"})
    assert found["prediction"]["error_norms"] == pytest.approx(1.25**0.5 / 2 ** np.arange(4))
    assert found["prediction"]["peak_effort"] is None


def test_a_limit_that_would_stop_the_node_fails_check_and_warns_a_run(tmp_path):
    path = write(tmp_path, limits={"effort": 1.0})
    assert call_json("check", path, status=1)["effort_limit"]["trial"] == 0
    outcome = call("run", path, "--virtual-time", "--out", tmp_path)
    assert outcome.out.startswith("Warning: Trial 0 would reach")
    assert (outcome.status, "effort" in outcome.err) == (1, True)


def test_growing_errors_fail_the_prediction(tmp_path):
    found = check(tmp_path, 1, trials=8, model=loop() | {"gain": 0.3}, learning=DENSE)
    assert found["convergence"]["factor"] == pytest.approx(1 / 0.3 - 1)
    assert found["prediction"]["text"].endswith("Learning diverges.")


def test_the_reference_stage_needs_50_more_samples_at_a_nanometre_of_noise(tmp_path):
    """Learning stalls at 28 times the floor, and 50 more samples of rest fix that."""
    path = write_experiment(tmp_path, trials=1, simulator=SIMULATOR | {"noise_std": 1e-9})
    found = call_json("check", path)["lead_in"]
    assert (found["verdict"], found["more_samples"]) == ("warning", 50)
    assert found["error_norm"] / (1e-9 * 400**0.5) == pytest.approx(28, rel=0.15)


@pytest.mark.parametrize(
    ("zeros", "delay"),
    [([1.3], 1), ([0.5], 350), ([1.008], 1), (1.01 * np.exp([0.02j, -0.02j]), 2)],
)
def test_what_a_short_lead_in_costs_is_what_least_squares_leaves(zeros, delay):
    taps = np.pad(np.poly(zeros).real, (delay, 0))
    model = Model.load(control.tf(taps, np.eye(1, len(taps))[0], DT))
    samples = np.arange(1100)[:, None]
    error = np.exp(-(((samples - (30 if delay < 9 else 340)) / 8) ** 2))

    j = sparse.diags_array(taps[delay:], offsets=-np.arange(delay, len(taps)), shape=(1100, 1100))
    command = spsolve((j.T @ j + 1e-9 * sparse.eye_array(1100)).tocsc(), j.T @ error)
    found = check_lead_in(model, error, np.ones(error.shape), np.zeros(1)).figures
    assert found["error_norm"] == pytest.approx(np.linalg.norm(error[:, 0] - j @ command), rel=0.03)
    later = np.pad(error, ((found["more_samples"], 0), (0, 0)))
    assert not found["enough"]
    assert check_lead_in(model, later, np.ones(later.shape), np.zeros(1)).figures["enough"]


def test_the_checks_before_a_long_run_make_no_matrix_of_the_trial(tmp_path):
    path = write(tmp_path, task={"move": MOVE | {"samples": 8000}}, limits={"effort": 1.0})
    study = read_problem(Table.load(path))
    tracemalloc.start()
    (warning,) = warnings_before(study)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "limits.effort" in warning
    assert peak < 8000**2 * 8 / 20


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"check": {"uncertanty": 1}}, "did you mean uncertainty"),
        ({"check": {"uncertainty": [[0, 1]]}}, "must be a fraction of J"),
        ({"check": {"uncertainty": -1}}, "must be a fraction of J"),
        ({"check": {"plant": "wafer6"}}, "has 6 outputs and 6 inputs"),
        ({"check": {"plant": "wafer", "closed_loop": "wafer"}}, "keep one"),
        ({"check": {"plant": "absent.csv"}}, "check.plant: cannot read"),
        ({"check": {"error": "short.csv"}}, "has 3 samples, and the move has 90"),
        ({"limits": {"efort": 1}}, "did you mean effort"),
        ({"service": {"repeat": 1}}, "did you mean repeats"),
    ],
)
def test_a_mistake_in_the_file_is_named(changes, message, tmp_path):
    (tmp_path / "short.csv").write_text("1\n2\n3\n")
    assert message in refusal("check", write(tmp_path, **changes))
