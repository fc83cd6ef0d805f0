"""`run`, `check`, `tune` and `step` judge the same experiment alike."""

import tomllib

import numpy as np
import pytest

from sparse_ilc import Learner, Model, RunError, check, simulate, tune
from sparse_ilc.commands.init import EXPERIMENT
from sparse_ilc.controller.service.divergence import DivergenceWatch
from support.calling import call, call_json, refusal
from support.slide import SAMPLES, loop, slide, write_slide


@pytest.mark.long
@pytest.mark.parametrize(
    "learning",
    [
        {"method": "lasso", "debias": True},
        {"method": "auto"},
    ],
    ids=["lasso", "auto"],
)
def test_check_counts_a_byte_budget_as_a_run_does(learning):
    experiment = tomllib.loads(EXPERIMENT) | {"trials": 8}
    experiment["learning"] |= learning | {"max_bytes": 200}
    predicted = check(experiment).findings["prediction"].figures
    trials = simulate(experiment).trials
    assert predicted["error_norms"][-1] == pytest.approx(trials[-1].error_norm, rel=0.25)
    assert predicted["nonzeros"] == pytest.approx(trials[-1].nonzeros, rel=0.15)


def test_check_rounds_commands_as_the_drives_do(tmp_path):
    coarse = {"protocol": "cia402", "rated_effort": 2000.0}
    changes = {"rig": coarse, "learning": {"method": "norm-optimal", "w_df": 1e-7}}
    path = write_slide(tmp_path, **changes)
    predicted = check(path).findings["prediction"].figures["peak_command"][0]
    assert predicted > 0
    assert predicted % 2 == 0  # a thousandth of the rated effort


@pytest.mark.parametrize(("factor", "last"), [(2.0, 2), (3.0, 3), (10.0, None)])
def test_all_four_read_service_divergence(factor, last, tmp_path):
    """The model's gain makes the error grow 1.5 times in each trial."""
    changes = {
        "model": loop() | {"gain": 0.4},
        "learning": {"method": "norm-optimal", "w_df": 1e-9},
        "service": {"divergence": factor},
        "tune": {"methods": "norm-optimal", "w_df": 1e-3, "gains": 1, "seeds": 1, "trials": 4},
    }
    experiment = slide(**changes)
    try:
        trials, ran_until = simulate(experiment).trials, None
    except RunError as error:
        trials = error.result.trials
        ran_until = int(np.argmax([trial.error_norm for trial in trials]))
    assert ran_until == last

    prediction = check(experiment).findings["prediction"]
    checked_until = len(prediction.figures["error_norms"]) - 1
    assert (checked_until if prediction.verdict == "failed" else None) == last
    assert tune(experiment, jobs=1).points[0].failure == ("diverges" if last else None)

    path, warned = write_slide(tmp_path, **changes), []
    for trial in trials[: (last or 3) + 1]:
        np.savez(log := tmp_path / "log.npz", e=trial.error, f=trial.command)
        flags = "--error", f"{log}:e", "--command", f"{log}:f", "--out", tmp_path / "next.npy"
        notes = call_json("step", path, *flags)["notes"]
        warned += [trial.trial] * any("diverges" in note for note in notes)
    assert warned == ([last] if last else [])


@pytest.mark.parametrize(
    ("errors", "diverges"),
    [
        ([100, 10, 1, 1, 1, 5, 5, 5], False),  # the machine has changed, once
        ([100, 10, 1, 2, 3, 5], True),
        ([100, 199], False),
        ([100, 201], True),
    ],
)
def test_the_rule_tells_growth_from_a_jump(errors, diverges):
    watch = DivergenceWatch(2.0)
    for error in errors:
        watch = watch.including(error)
    assert watch.diverges(errors[-1], noise_floor=0.01) == diverges
    assert not watch.diverges(errors[-1], noise_floor=errors[-1] / 3)


@pytest.mark.parametrize("limit", ["command_limit", "rate_limit"])
def test_step_refuses_to_repeat_a_command_beyond_a_limit(limit, tmp_path):
    path = write_slide(tmp_path, learning={"method": "lasso", "lam": "auto", limit: 5.0})
    np.savez(log := tmp_path / "log.npz", e=np.full(SAMPLES, 1e-5), f=np.full(SAMPLES, 9.0))
    flags = "--error", f"{log}:e", "--command", f"{log}:f", "--out", tmp_path / "next.npy"
    assert "exceeds command_limit or rate_limit" in refusal("step", path, *flags)
    assert sorted(each.name for each in tmp_path.iterdir()) == ["log.npz", "slide.toml"]


@pytest.mark.parametrize(
    ("learning", "keyword"),
    [
        ({"method": "lasso", "lam_relative": 1e-4, "jump_weight": 2.0}, "jump_weight"),
        ({"method": "norm-optimal", "w_df": 1e-7, "debias": True}, "debias"),
    ],
)
def test_a_keyword_without_effect_still_runs_and_is_warned_of_once(learning, keyword, tmp_path):
    path, text = write_slide(tmp_path, learning=learning), f"{keyword} has no effect"
    np.save(log := tmp_path / "e.npy", np.zeros(SAMPLES))
    for arguments in (
        ("run", path, "--virtual-time", "--out", tmp_path),
        ("check", path),
        ("step", path, "--error", log, "--out", tmp_path / "next.npy"),
    ):
        outcome = call(*arguments)
        assert (outcome.status, outcome.out.count(text)) == (0, 1)
    with pytest.warns(UserWarning, match=text) as caught:
        Learner(Model.from_impulse_response([1.0], 1.0), 5, **learning).switch(np.ones(5))
    assert [warning.filename for warning in caught] == [__file__]
