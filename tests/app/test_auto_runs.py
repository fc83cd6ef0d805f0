"""A corrected or missing model through the whole loop, and through `step`, `export` and `check`."""

from pathlib import Path

import control
import numpy as np
import pytest

from sparse_ilc import Model
from sparse_ilc.api.export_model import _frequency_response
from sparse_ilc.controller.learning.adaptation.correction import Correction
from sparse_ilc.controller.service.stored_run import run_with_trials
from support.calling import call, call_json, refusal
from support.processes import read_trials, running_node
from support.wafer import write_toml

pytestmark = pytest.mark.usefixtures("_in_an_empty_folder")
LONG = pytest.mark.long
PID = {"kp": 1.2e5, "ki": 1.5e6, "kd": 2500, "tf": 0.001}
TRUTH = {"plant": {"num": [1], "den": [20, 40, 0], "delay": 0.001}, "controller": PID}
SIMULATOR = TRUTH | {"noise_std": 2e-7}
MOVE = {"distance": 0.004, "velocity": 0.1, "acceleration": 5, "jerk": 1000, "lead_in": 0.02}


@pytest.fixture
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def experiment(name="e.toml", **changes):
    """It has neither a model nor a [learning] table."""
    values = {
        "sample_rate": 1000,
        "trials": 7,
        "task": {"move": MOVE | {"samples": 150}},
        "simulator": SIMULATOR,
        "limits": {"effort": 1000, "following_error": 5e-3},
    }
    return write_toml(Path(name), values | changes)


def run(*flags, out="run", **changes):
    result = call_json("run", experiment(**changes), "--virtual-time", "--out", out, *flags)
    errors = np.array([trial["error_norm"] for trial in result["trials"]])
    return result, errors / result["noise_floor"], [trial["solver"] for trial in result["trials"]]


def true_loop():
    s = control.tf("s")
    plant = control.c2d(1 / (20 * s**2 + 40 * s), 1e-3) * control.tf([1], [1, 0], 1e-3)
    pid = control.c2d(1.2e5 + 1.5e6 / s + 2500 * s / (0.001 * s + 1), 1e-3, "tustin")
    return control.feedback(plant, pid)


def true_taps(count):
    return control.forced_response(true_loop(), U=np.eye(1, count)[0]).outputs


def is_true(path):
    """As far as a trial shows it: 150 samples less the lead-in, and the move's frequencies."""
    found, truth = (
        np.fft.rfft(taps.ravel() * np.hanning(240)[120:])[:5]
        for taps in (Model.load(path).impulse_response(120), true_taps(120))
    )
    return found == pytest.approx(truth, rel=0.02)


def test_a_run_without_a_model_learns_and_exports_one_that_is_accepted():
    result, errors, solvers = run()
    assert solvers[:3] == [None, "probe", "osqp"]
    assert (errors[1] < errors[0], errors[-1] < 1.25) == (True, True)
    assert "with no model to compare" in result["model"]["text"]
    for name in ("J.npz", "J.mat", "J.csv"):
        assert call("export", "run", "--model", "--out", name).status == 0
        assert is_true(name)
    with run_with_trials(Path("run")) as stored:
        correction = stored.correction
    truth = true_loop()(np.exp(2e-3j * np.pi * correction.hertz))
    missed = correction.model(1e-3).frequency_response(correction.hertz).ravel() - truth
    assert np.mean(np.abs(missed) < 3 * correction.std.ravel()) > 0.95
    assert call("check", experiment(model={"plant": "J.csv"})).status == 0


def test_a_model_with_too_many_taps_is_written_as_a_response_that_is_accepted():
    hertz = np.geomspace(1, 499, 80)
    correction = Correction(
        0.9 ** np.arange(300.0)[:, None, None], hertz, np.full((80, 1, 1), 1e-3)
    )
    for path in map(Path, ("J.npz", "J.csv")):
        path.write_bytes(_frequency_response(path, correction, 1e-3))
        taps = Model.load(path, dt=1e-3).impulse_response(20).ravel()
        assert taps == pytest.approx(0.9 ** np.arange(20), abs=1e-3)


def test_what_needs_a_model_says_so():
    lasso = {"method": "lasso", "lam_relative": 1e-3}
    assert "learning.adapt = true" in refusal("run", experiment(learning=lasso))
    assert "export --model" in refusal("tune", experiment())
    np.savetxt("e0.csv", np.ones(150))
    assert "command_limit" in refusal("step", experiment(), "--error", "e0.csv", "--out", "f.csv")
    assert call_json("check", experiment(simulator=None))["stability"]["verdict"] == "skipped"


@LONG
def test_the_summary_tells_how_the_model_is_wrong_and_a_fixed_model_has_none_to_export():
    np.savez("wrong.npz", h=np.pad(-0.5 * true_taps(1000), (2, 0)), dt=1e-3)
    result, errors, _ = run(out="wrong", model={"plant": "wrong.npz"})
    assert (errors.max() < 1.7 * errors[0], errors[-1] < 1.25) == (True, True)
    assert result["model"]["gain"] == [pytest.approx(-2, rel=0.05)]
    assert result["model"]["delay_samples"] == [pytest.approx(-2, abs=0.2)]
    assert "OPPOSITE sign" in result["model"]["text"]
    result, *_ = run(out="fixed", model=TRUTH, learning={"method": "lasso", "lam_relative": 1e-3})
    assert result["model"] is None
    assert "no corrected model" in refusal("export", "fixed", "--model", "--out", "K.npz")


@LONG
@pytest.mark.parametrize("model", [None, TRUTH | {"gain": 0.4}])
def test_a_resumed_run_and_step_go_on_with_the_same_corrected_model(model):
    common = {"model": model, "learning": {"command_limit": 400}}
    run("--no-compression", "--trials", "5", **common)
    before = read_trials("run/run.sqlite")
    result, errors, solvers = run("--no-compression", "--resume", "--from-trial", "4", **common)
    after = read_trials("run/run.sqlite")
    assert after[4]["command"] == pytest.approx(before[4]["command"], abs=1e-6)
    assert ("probe" not in solvers[2:], errors[4:].mean() < 1.3) == (True, True)
    assert result["model"]

    # `step` plays its own commands, on the linear loop that the run has measured.
    call("export", "run", "--model", "--out", "J.npz")
    h, random = np.load("J.npz")["h"].ravel(), np.random.default_rng(0)
    command, played = np.zeros(150), ()
    for _ in range(7):
        error = after[0]["error"][:, 0] - np.convolve(h, command)[:150]
        np.savetxt("e.csv", error + 2e-7 * random.standard_normal(150))
        told = call_json("step", "e.toml", "--error", "e.csv", *played, "--out", "f.npy")
        command, played = np.load("f.npy")[:, 0], ("--command", "f.npy")
        assert "command_limit" not in " ".join(told["notes"])  # it has one
    assert told["error_norm"] < 2 * result["noise_floor"]
    assert call("export", "e.state", "--model", "--out", "K.npz").status == 0
    assert is_true("K.npz")


@LONG
def test_a_bump_is_recorded_and_replayed_and_the_model_goes_on_to_the_next_move():
    bump = {"bump": 50, "bump_at": 0.08, "bump_trial": 5}
    moves = [{"move": MOVE | {"samples": 150}, "trials": 8}]
    moves += [{"move": MOVE | {"samples": 150, "distance": -0.003}}]
    wrong = TRUTH | {"gain": 0.4}
    _, errors, solvers = run(trials=12, task=moves, model=wrong, simulator=SIMULATOR | bump)
    assert (errors[5] > 20, solvers[6], errors[6:8].max() < 1.3) == (True, "replay", True)
    assert errors[9] < errors[8] / 20  # with the given model, a step would leave a sixth
    assert errors[11] < 1.4
    assert call("report", "run").status == 0
    assert "trial 5 is an outlier" in Path("run/report.html").read_text("utf-8")


@LONG
@pytest.mark.parametrize(
    ("gain", "feedforward"), [(None, "input"), (0.3, "input"), (0.3, "reference")]
)
def test_it_stays_within_the_effort_limit_of_a_node_that_it_knows_nothing_of(gain, feedforward):
    # Feedback alone takes 131 N. A whole step with this model would take far more.
    node = {"address": "tcp://127.0.0.1:*", "feedforward": feedforward}
    limits = {"effort": 140, "following_error": 5e-3, "travel": [-1, 1]}
    values = {"sample_rate": 1000, "node": node, "simulator": SIMULATOR, "limits": limits}
    model = gain and TRUTH | {"gain": gain, "feedforward": feedforward}
    with running_node(write_toml(Path("n.toml"), values), "--virtual-time") as (address, _):
        _, errors, _ = run(trials=10, model=model, simulator=None, node={"address": address})
    assert errors[-1] < errors[0] / 300


@LONG
def test_two_coupled_axes_without_a_model_are_probed_one_by_one():
    a, b = np.diag([0.8, 0.6]), np.array([[0.2, 0.1], [-0.1, 40.0]])
    np.savez("p.npz", A=a, B=b, C=np.eye(2), D=np.zeros((2, 2)), dt=1e-3)
    _, errors, solvers = run(
        trials=12,
        task={"move": MOVE | {"samples": 120, "distance": [0.004, -0.002]}},
        simulator={"plant": "p.npz", "noise_std": 1e-6},
        limits=None,
    )
    assert (solvers[1:3], errors.max() < 1.4 * errors[0]) == (["probe"] * 2, True)
    assert errors[-1] < 1.4


def test_one_bad_reading_in_a_first_log_leaves_a_command_of_the_efforts_size():
    force = 100 * np.repeat([0, 1, 0, -1, 0, 0], 25)
    error = np.convolve(true_taps(150), force)[:150] + 2e-4 * (np.arange(150) == 60)
    np.savetxt("e.csv", error + 2e-7 * np.random.default_rng(0).standard_normal(150))

    def peak(name, learning):
        path = experiment(name, model=TRUTH, learning=learning)
        return call_json("step", path, "--error", "e.csv", "--out", "f.csv")["peak_command"][0]

    assert 10 < peak("auto.toml", None) < 130
    assert peak("fixed.toml", {"method": "lasso", "lam_relative": 1e-4, "debias": True}) > 1000
