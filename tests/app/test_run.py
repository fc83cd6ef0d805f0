import json
import os

import numpy as np
import pytest

from sparse_ilc.controller.learning.methods import METHODS
from support.calling import call, call_json, refusal
from support.processes import query, read_trials, run_command, run_json, running_node
from support.wafer import FLOOR, LIMITS, SIMULATOR, STAGE, write_experiment, write_node_file

LASSO = {"method": "lasso", "lam_relative": 1e-3}


def errors(result):
    return [trial["error_norm"] for trial in result["trials"]]


@pytest.mark.parametrize(
    "method",
    [
        pytest.param(name, marks=() if name in ("lasso", "fused") else pytest.mark.long)
        for name, each in METHODS.items()
        if each.demo is not None
    ],
)
def test_the_demo_learns_with_every_method(method, tmp_path):
    result = call_json("demo", "--method", method, "--virtual-time", "--trials", "12", cwd=tmp_path)
    assert [trial["trial"] for trial in result["trials"]] == list(range(12))
    assert errors(result)[0] == pytest.approx(7.28e-3, rel=0.01)
    assert errors(result)[-1] < (40 if method == "gradient" else 3) * FLOOR
    assert result["noise_floor"] == pytest.approx(FLOOR, rel=0.1)
    assert all(trial["gap"] <= 1e-6 for trial in result["trials"][1:])
    assert (tmp_path / result["store"]).is_file()


def test_progress_and_summary_are_printed_beside_a_users_own_modules(tmp_path):
    for name in ("controller", "protocol", "select"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('shadowed')")
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    result = run_command("demo", "--virtual-time", "--trials", "3", cwd=tmp_path, env=ascii_only)
    assert (result.returncode, result.stderr) == (0, "")
    for part in ("\n    2  ", "Feedback only", "Noise floor", "non-zeros", "dense", "run.sqlite"):
        assert part in result.stdout


@pytest.mark.long
def test_virtual_time_repeats_from_the_seed(tmp_path):
    def run(seed):
        experiment = write_experiment(tmp_path, simulator={**SIMULATOR, "seed": seed})
        return errors(call_json("run", experiment, "--virtual-time", cwd=tmp_path))

    assert run(1) == run(1) != run(2)


@pytest.mark.long
def test_real_time_learns_as_virtual_time_does_and_waits_for_its_deadlines(tmp_path):
    demo = "demo", "--method", "lasso", "--trials", "3"  # its third error is still far above noise
    real = run_json(*demo, cwd=tmp_path)
    virtual = call_json(*demo, "--virtual-time", cwd=tmp_path)
    assert errors(real) == pytest.approx(errors(virtual), rel=0.01)
    assert all(trial["worst_lateness_seconds"] > 0 for trial in real["trials"])
    assert all(trial["worst_lateness_seconds"] == 0 for trial in virtual["trials"])


def test_a_named_node_serves_one_run_after_another(tmp_path):
    with running_node(write_node_file(tmp_path), "--virtual-time") as (address, node):
        # These limits are the experiment's, and would fault a local node.
        experiment = write_experiment(tmp_path, node={"address": address}, limits={"effort": 1.0})
        first, second = (errors(call_json("run", experiment, cwd=tmp_path)) for _ in range(2))
        node.terminate()
        assert node.wait(60) == 0
    assert first[2] < first[0] / 4
    assert second == pytest.approx(first, rel=0.01)


@pytest.mark.long
def test_a_node_that_does_not_fit_is_left_unmoved_and_free(tmp_path):
    np.savez(tmp_path / "j.npz", A=-1, B=1, C=1, D=0, dt=0)
    np.save(tmp_path / "r.npy", np.ones(9))
    with running_node(write_node_file(tmp_path)) as (address, _):
        named = {"node": {"address": address}, "simulator": None}
        real = run_command(
            "run", write_experiment(tmp_path, **named), "--virtual-time", cwd=tmp_path
        )
        slower = {"sample_rate": 500, "model": {"plant": "j.npz"}, "task": {"reference": "r.npy"}}
        rate = run_command("run", write_experiment(tmp_path, **named, **slower), cwd=tmp_path)
    assert (real.returncode, rate.returncode) == (2, 2)
    assert "runs in real time" in real.stderr
    assert "sample_rate must be the node's, which is 1000" in rate.stderr
    assert not (tmp_path / "runs").exists()


def test_two_coupled_axes_from_continuous_files_learn_without_stated_limits(tmp_path):
    identity, zero = np.eye(2), np.zeros((2, 2))
    a = np.block([[zero, identity], [zero, -5 * identity]])
    b = np.vstack([zero, [[1, 0.2], [-0.1, 0.5]]])
    np.savez(tmp_path / "p.npz", A=a, B=b, C=np.eye(2, 4), D=0, dt=0)
    lead = {"A": -400 * identity, "B": identity, "C": -36e6 / 2 * identity, "D": 5e4 * identity}
    np.savez(tmp_path / "c.npz", **lead, dt=0)
    rise = (1 - np.cos(np.clip(np.arange(-10, 140) / 80, 0, 1) * np.pi)) / 2
    np.savetxt(tmp_path / "r.csv", np.column_stack([0.02 + 0.01 * rise, 0 * rise]), delimiter=",")
    stage = {"plant": "p.npz", "controller": "c.npz"}
    experiment = write_experiment(
        tmp_path,
        model=stage,
        simulator=stage,
        task={"reference": "r.csv"},
        learning={"method": "fused", "lam_relative": 1e-6},
        limits=None,
    )
    first, *_, last = errors(call_json("run", experiment, "--virtual-time", cwd=tmp_path))
    assert last < first / 1000


@pytest.mark.long
@pytest.mark.parametrize(
    ("changes", "finished", "cause", "message"),
    [
        ({"limits": {**LIMITS, "following_error": 1e-4}}, 0, "following_error", "too fast"),
        ({"limits": {**LIMITS, "effort": 600.0}}, 2, "refused", "beyond limits.effort = 600"),
        (
            {
                "model": {**STAGE, "gain": 0.3},
                "limits": {"effort": 1e9},
                "service": {"divergence": 1e9},
            },
            None,
            "following_error",
            "",
        ),
        ({"learning": {"method": "lasso", "lam_relative": 1e-18}}, 1, "uncertified", "raise lam"),
        (
            {"learning": {**LASSO, "error_limit": 1e-5, "command_limit": 50}},
            1,
            "infeasible",
            "together",
        ),
        (
            {"simulator": {**SIMULATOR, "saturation": 550}},
            2,
            "saturated",
            "set learning.effort_limit",
        ),
    ],
)
def test_a_failure_gives_one_message_and_keeps_the_trials_before_it(
    changes, finished, cause, message, tmp_path
):
    experiment = write_experiment(tmp_path, trials=30, **changes)
    result = call("run", experiment, "--virtual-time", "--json", "--out", tmp_path)
    printed, store = json.loads(result.out), tmp_path / "run.sqlite"
    assert (result.status, printed["status"]) == (1, "failed")
    assert message in result.err.splitlines()[-1]
    kept = len(read_trials(store))
    assert kept == len(printed["trials"])
    assert finished in (None, kept)
    replayed = [{"trial": 0, "cause": "outlier"}] * (cause == "refused")
    events = query(store, "SELECT trial, cause FROM events")
    assert events == [*replayed, {"trial": kept, "cause": cause}]
    assert ("--from-trial" in result.err) == (
        kept > 0 and cause not in ("uncertified", "infeasible")
    )


def test_an_existing_run_is_never_overwritten(tmp_path):
    (tmp_path / "run.sqlite").write_text("precious")
    assert "already holds a run" in refusal("demo", "--out", tmp_path)
    assert (tmp_path / "run.sqlite").read_text() == "precious"
