"""`run`, `simulate` and `open_run` against the command line, and what they return."""

import copy
import logging
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from sparse_ilc import InputError, Model, RunError, open_run, run, simulate
from support.calling import call, call_json
from support.processes import read_trials
from support.slide import DT, MOVE, SAMPLES, loop, slide, write_slide
from support.wafer import write_toml

NONLINEAR = loop() | {"noise_std": 1e-8, "friction": 0.5, "presliding": 1e-5}
BUMPED = loop() | {"noise_std": 1e-8, "bump": 50.0, "bump_at": 0.03, "bump_trial": 3}
TWO_MOVES = [{"move": MOVE, "trials": 2}, {"move": MOVE | {"distance": 2e-3, "samples": 110}}]


@pytest.mark.long
@pytest.mark.parametrize(
    "changes",
    [
        {"learning": None, "simulator": NONLINEAR},
        {"trials": 6, "simulator": BUMPED | {"bump_duration": 0.01}},
        {"task": TWO_MOVES, "learning": {"method": "basis", "lam_relative": 1e-4}},
    ],
    ids=["auto with friction", "an outlier", "two moves"],
)
def test_run_simulate_and_open_run_agree_with_the_command_line(changes, tmp_path):
    path = write_slide(tmp_path, **changes)
    printed = call_json("run", path, "--virtual-time", "--out", "cli")
    stored = read_trials(printed["store"])
    ran = run(path, out="api", virtual_time=True)
    for result in ran, simulate(path), simulate(slide(**changes)), open_run("cli"), open_run("api"):
        assert result.noise_floor == printed["noise_floor"]
        np.testing.assert_equal(result.errors, [trial["error"] for trial in stored])
        np.testing.assert_equal(result.commands, [trial["command"] for trial in stored])
        for trial, metrics in zip(result.trials, printed["trials"], strict=True):
            same = {key: value for key, value in metrics.items() if key != "update_seconds"}
            assert {key: getattr(trial, key) for key in same} == same
    assert ran.path == Path("api/run.sqlite")
    assert [each.shape for each in ran.references] == [each.shape for each in ran.errors]


def test_printing_a_run_gives_the_summary_of_the_command_line(tmp_path):
    printed = call("run", write_slide(tmp_path), "--virtual-time", "--out", "cli").out
    assert printed.endswith(f"\n\n{open_run('cli')}\n")


def test_simulate_opens_no_socket_writes_no_file_and_starts_no_process(tmp_path):
    """Not even for an experiment that names a node and its hardware."""
    hardware = {"node": {"address": "tcp://127.0.0.1:9"}, "rig": {"protocol": "udp"}}
    hardware["simulator"] = BUMPED | {"bump_trial": 9}
    script = f"""
import os, sys, sparse_ilc, sqlite3, zmq
simulate, zmq.Context.socket = sparse_ilc.simulate, None

def audit(event, arguments):
    writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
    on_disk = event == "sqlite3.connect" and arguments[0] != ":memory:"
    assert not (writes or on_disk or event.startswith(("socket.", "subprocess.", "os.fork"))), event

sys.addaudithook(audit)
result = simulate({slide(**hardware)!r}, trials=3)
assert result.path is None and result.trials[2].error_norm < result.trials[0].error_norm / 10
assert "[rig]" in result.warnings[0]
"""
    done = subprocess.run([sys.executable, "-B", "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    assert not list(tmp_path.iterdir())


def test_without_a_simulator_the_model_is_simulated_and_that_is_said():
    result = simulate(slide(simulator=None, check={"noise_std": 1e-8}))
    same = simulate(slide(simulator=loop(2.2) | {"noise_std": 1e-8}))
    np.testing.assert_equal(result.errors, same.errors)
    assert (same.warnings, result.warnings) == (
        [],
        ["There is no [simulator], so the model itself is simulated."],
    )


def test_a_resumed_run_keeps_its_trials_and_a_folder_is_never_overwritten():
    first = run(slide(), trials=2, virtual_time=True)
    assert first.path.parent.parent == Path("runs")
    with pytest.raises(InputError, match="choose another folder with out, or add resume=True"):
        run(slide(), out=first.path.parent, virtual_time=True)
    seen = []
    resumed = run(slide(), resume=True, virtual_time=True, on_trial=seen.append)
    assert (resumed.path, len(first.trials)) == (first.path, 2)
    assert len(run(slide(), out=first.path, resume=True).trials) == 4
    np.testing.assert_equal(resumed.errors[:2], first.errors)
    np.testing.assert_equal([trial.error for trial in seen], resumed.errors[2:])


def test_what_on_trial_does_to_its_trial_changes_nothing():
    def spoil(trial):
        trial.error[:] = trial.command[:] = np.nan

    spoilt = run(slide(), virtual_time=True, on_trial=spoil)
    np.testing.assert_equal(spoilt.commands, simulate(slide()).commands)


def test_errors_can_come_back_from_a_process_pool():
    Path("run.sqlite").touch()
    for act in lambda: open_run("."), lambda: simulate(slide(model=loop(0.05))):
        with pytest.raises(InputError) as raised:
            act()
        assert str(pickle.loads(pickle.dumps(raised.value))) == str(raised.value)


def test_a_run_that_ends_early_raises_with_its_trials():
    diverging = slide(trials=20, model=loop() | {"gain": 0.3})
    for learn in simulate, lambda experiment: run(experiment, virtual_time=True):
        with pytest.raises(RunError, match="learning diverges") as raised:
            learn(diverging)
        result = raised.value.result
        assert result.best.error_norm < max(trial.error_norm for trial in result.trials) / 2
    with pytest.raises(RunError, match=r"limits\.effort") as raised:
        simulate(slide(limits={"effort": 1.0}))
    assert raised.value.result is None


def test_a_result_outlives_its_file_and_can_be_pickled(tmp_path):
    result = run(slide(), out="a", virtual_time=True)
    assert call("export", "a", "--out", "cli.csv").status == 0
    assert call("export", "a", "--best", "--out", "cli.npy").status == 0
    shutil.rmtree("a")
    for each in result, copy.deepcopy(result), pickle.loads(pickle.dumps(result)):
        each.export("api.csv")
        each.export(tmp_path / "api.npy", best=True)
        assert Path("api.csv").read_bytes() == Path("cli.csv").read_bytes()
        np.testing.assert_equal([np.load("api.npy"), np.load("cli.npy")], [each.best.command] * 2)


def test_a_simulation_is_reported_and_plotted():
    result = simulate(slide(axes={"output_names": "$x$", "output_units": "m"}))
    result.report("report.html")
    assert "4 trials of 90 samples at 1000 Hz on a simulated" in Path("report.html").read_text()
    trend, error, command = result.plot().axes
    rms = [np.linalg.norm(each) / SAMPLES**0.5 for each in result.errors]
    assert trend.lines[0].get_ydata() == pytest.approx(rms)
    assert trend.lines[1].get_ydata()[0] == pytest.approx(result.noise_floor / SAMPLES**0.5)
    assert error.lines[0].get_xydata()[-1] == pytest.approx([0.089, result.errors[-1][-1, 0]])
    np.testing.assert_equal(command.lines[0].get_ydata(), result.commands[-1][:, 0])
    assert (error.get_ylabel(), error.yaxis.label.get_parse_math()) == ("$x$ [m]", False)


def test_the_model_of_a_result_is_the_corrected_one():
    true = Model.load(simulate(slide(model=loop(), trials=1)).model).frequency_response([60])
    given, corrected = (
        simulate(slide(model=loop(3), learning=None), trials=trials).model for trials in (1, 4)
    )
    assert given.frequency_response([60]) != pytest.approx(true, rel=0.2)
    assert corrected.frequency_response([60]) == pytest.approx(true, rel=0.02)
    assert corrected.dt == DT


def test_progress_and_warnings_are_logged(caplog):
    learning = {"method": "lasso", "lam_relative": 1e-4, "jump_weight": 2}
    with caplog.at_level(logging.INFO, "sparse_ilc"):
        result = simulate(slide(learning=learning))
    assert [r.getMessage() for r in caplog.records if r.levelname == "WARNING"] == result.warnings
    assert "jump_weight has no effect on lasso" in result.warnings[0]
    assert f"    3  {result.trials[3].error_norm:.3e}" in caplog.text


def test_the_released_run_opens():
    result = open_run(Path(__file__).parents[1] / "released/0.1.0/run")
    np.testing.assert_equal(result.errors, [trial["error"] for trial in read_trials(result.path)])


@pytest.mark.parametrize(
    ("act", "error", "message"),
    [
        (lambda: simulate(7), TypeError, "path of a TOML file, or a dict"),
        (lambda: run(slide(), "out"), TypeError, "positional"),
        (lambda: run(slide(), on_trial=3), TypeError, "on_trial must be a function"),
        (lambda: run(slide(), resume="a"), TypeError, "name the folder with out"),
        (lambda: simulate("absent.toml"), InputError, "absent.toml"),
        (lambda: simulate(slide(), trials=0), InputError, "trials must be a whole number"),
        (lambda: simulate(slide(), trials=2.0), InputError, "trials must be a whole number"),
        (lambda: simulate(slide(model=None, simulator=None)), InputError, "simulator is missing"),
        (lambda: run(slide(), resume=True), InputError, "leave out resume=True"),
        (lambda: open_run("absent"), InputError, "does not exist"),
        (lambda: open_run(write_toml(Path("a.toml"), slide())), InputError, "as a run"),
        (lambda: simulate(slide()).export("a.doc"), InputError, "path is a.doc; end it in"),
        (lambda: simulate(slide()).export("a.csv", trial=4), InputError, "^trial is 4"),
        (lambda: simulate(slide()).report("a.csv"), InputError, "path is a.csv; end it in"),
    ],
)
def test_a_mistake_is_named_in_the_callers_terms(act, error, message):
    with pytest.raises(error, match=message):
        act()
    assert not Path("runs").exists()
