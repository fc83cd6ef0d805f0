import tomllib

import numpy as np
import pytest
from matplotlib.image import imread

from sparse_ilc.controller.service.simulation import Mismatch
from support.calling import call, call_json, refusal
from support.slide import MOVE, loop, write_slide
from support.wafer import write_toml

ONE_RUN = {"gains": 1, "seeds": 1}
PULSES = np.where(np.arange(40) % 10 == 5, 1.0, 0.0)


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def direct(folder, **changes):
    """J = 1, known only by a logged error, so that what learning does has a closed form."""
    np.savetxt(folder / "h.csv", [0.0, 1.0])
    np.savetxt(folder / "e.csv", PULSES)
    values = {"sample_rate": 1, "model": {"plant": "h.csv"}, "check": {"error": "e.csv"}}
    return write_toml(folder / "direct.toml", values | changes)


def tuned(experiment):
    return call_json("tune", experiment, "--jobs", 1, "--out", "plot.svg")


def test_each_gain_leaves_the_error_that_the_law_predicts(tmp_path):
    tune = {"methods": "norm-optimal", "w_df": [2, 1], "gains": [0.5, 1.5], "trials": 4}
    result = tuned(direct(tmp_path, tune=tune))
    for point, w_df in zip(result["points"], (1, 2), strict=True):
        factors = 1 - np.array([0.5, 1.5]) / (1 + w_df**2)
        expected = np.linalg.norm(PULSES) * np.sqrt((factors**4 + factors**6) / 2)
        assert point["error_norms"] == pytest.approx(expected)
        assert point["error_norm"] == pytest.approx(expected[0])
        assert point["still_falls"] == (w_df == 1)
    assert result["recommended"]["learning"] == {"method": "norm-optimal", "w_df": 1}
    assert "without noise" in result["notes"][0]


def test_a_delay_of_part_of_a_sample_is_shared_between_two():
    late = Mismatch(gain=2, delay=0.125).of(np.array([[1.0], [0], [0], [0]]), dt=0.1)
    assert late[:, 0] == pytest.approx([0, 1.5, 0.5, 0])


@pytest.mark.long
def test_the_printed_settings_do_in_a_run_what_was_predicted(tmp_path):
    learning = {"command_limit": 30.0}  # neither a method nor a λ yet
    tune = ONE_RUN | {"methods": ["lasso", "fused"], "lam_relative": [1e-2, 1e-4], "trials": 12}
    experiment = write_slide(tmp_path, learning=learning, tune=tune, trials=12)
    told = call("tune", experiment, "--jobs", 1)
    assert "4 of 4 runs" in told.err
    assert imread("slide-tune.png").std() > 0
    printed = tomllib.loads(told.out[told.out.index("[learning]") :])["learning"]
    best = tuned(experiment)["recommended"]
    assert printed == best["learning"]
    assert printed["command_limit"] == 30

    write_slide(tmp_path, learning=printed, tune=tune, trials=12)
    trials = call_json("run", experiment, "--virtual-time")["trials"][8:]
    for key, slack in (("error_norm", 0.1), ("command_bytes", 0.1), ("jumps", 0.1)):
        assert np.mean([trial[key] for trial in trials]) == pytest.approx(best[key], rel=slack)


def test_the_range_grows_until_it_has_passed_the_least_error(tmp_path):
    check, tune = {"error": "e.csv", "noise_std": 1e-6}, {"methods": "lasso", "trials": 6}
    result = tuned(direct(tmp_path, check=check, learning={"debias": False}, tune=tune | ONE_RUN))
    errors = [point["error_norm"] for point in result["points"]]
    assert errors[0] > min(errors) < errors[-1]
    assert 1e-6 <= result["recommended"]["learning"]["lam_relative"] <= 3e-6  # λ_max is 1


def test_the_tolerance_is_what_fewer_bytes_may_cost(tmp_path):
    tune = ONE_RUN | {"methods": "fused", "lam_relative": [1e-3, 1e-6], "trials": 6}
    for tolerance, lam in ((0, 1e-6), (1e4, 1e-3)):
        result = tuned(write_slide(tmp_path, learning=None, tune=tune | {"tolerance": tolerance}))
        assert result["recommended"]["learning"]["lam_relative"] == lam


def test_what_diverges_under_one_model_error_is_not_recommended(tmp_path):
    tune = {"methods": "norm-optimal", "w_df": [0.01, 1], "gains": [1, 2.5], "seeds": 1}
    learning = {"method": "explicit", "alpha": 0.1}
    result = tuned(direct(tmp_path, learning=learning, tune=tune))
    assert [point["failure"] for point in result["points"]] == [None, "diverges", None]
    assert result["points"][0]["learning"] == learning
    assert result["recommended"]["learning"]["w_df"] == 1


def test_a_limit_that_stops_every_run_is_named(tmp_path):
    experiment = write_slide(tmp_path, limits={"effort": 1.0}, tune=ONE_RUN)
    outcome = call("tune", experiment, "--jobs", 1)
    assert (outcome.status, outcome.out) == (1, "")
    assert "no setting works, most often because a run exceeds limits.effort" in outcome.err


def test_every_move_counts_and_a_method_that_cannot_follow_is_left_out(tmp_path):
    moves = [{"move": MOVE, "trials": 3}, {"move": MOVE | {"distance": 2e-3, "samples": 110}}]
    learning = {"method": "basis", "terms": ["velocity", "acceleration"]}
    tune = ONE_RUN | {"lam_relative": 1e-6, "trials": 4}
    result = tuned(write_slide(tmp_path, task=moves, learning=learning, tune=tune))
    assert result["recommended"]["learning"].items() >= learning.items()
    assert [note.split()[0] for note in result["notes"]] == [
        *("norm-optimal", "lasso", "fused", "sparse-fused")
    ]
    first = tuned(write_slide(tmp_path, learning=learning, tune=tune | {"methods": "basis"}))
    assert result["recommended"]["nonzeros"] > first["recommended"]["nonzeros"] + 5


@pytest.mark.parametrize(
    ("changes", "flags", "message"),
    [
        ({"tune": {"gain": [1]}}, (), "did you mean gains?"),
        ({"tune": {"methods": ["explicit"]}}, (), "tune.methods must be a list of names from"),
        ({"tune": {"methods": ["generalised-lasso"]}}, (), 'has "generalised-lasso", but'),
        ({"tune": {"lam_relative": []}}, (), "tune.lam_relative must be"),
        ({"tune": {"delays": [0, 1]}}, (), "tune.delays are in seconds"),
        ({"tune": {"seeds": 10**9}}, (), "give at most"),
        ({"simulator": loop(0.05)}, (), "the simulator is unstable"),
        ({"model": {"plant": {"num": 1, "den": [1, 1]}}, "simulator": None}, (), "check.error"),
        ({}, ("--out", "plot.csv"), "end it in one of .png"),
        ({}, ("--out", "slide.toml/plot.png"), "cannot write"),
    ],
)
def test_a_mistake_is_named_before_the_sweep(changes, flags, message, tmp_path):
    assert message in refusal("tune", write_slide(tmp_path, **changes), *flags)
