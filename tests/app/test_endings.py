"""However a run ends, finished trials are kept and no process stays behind."""

import os
import signal
from contextlib import contextmanager

import psutil
import pytest

from sparse_ilc.controller.service.store import RunStore
from support.calling import call_json
from support.processes import (
    TIMEOUT,
    is_running,
    query,
    read_trials,
    run_json,
    running_node,
    started,
    wait_for_trial,
)
from support.wafer import write_experiment, write_node_file


@contextmanager
def demo_in_mid_run(folder, *flags):
    """Yields the learner, the supervisor and the loop."""
    with started(
        "demo", "--method", "lasso", "--trials", "9999", "--out", folder, *flags
    ) as learner:
        wait_for_trial(learner, 1)
        supervisor, loop = psutil.Process(learner.pid).children(recursive=True)
        yield learner, supervisor, loop
    assert len(read_trials(folder / "run.sqlite")) >= 2


@pytest.mark.parametrize("flags", [pytest.param([], marks=pytest.mark.long), ["--virtual-time"]])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_the_run_in_order(number, flags, tmp_path):
    with demo_in_mid_run(tmp_path, *flags) as (learner, *node):
        os.killpg(learner.pid, number)  # as a terminal does
        assert learner.wait(TIMEOUT) == 1
        assert not any(map(is_running, node))
        assert "Stored in" in learner.stdout.read()
        assert learner.stderr.read() == "sparse-ilc: interrupted\n"
    assert query(tmp_path / "run.sqlite", "SELECT cause FROM events") == [{"cause": "interrupted"}]


def test_a_trial_that_is_stored_as_ctrl_c_comes_still_counts(tmp_path, monkeypatch):
    add_trial = RunStore.add_trial

    def add_and_interrupt(*arguments):
        add_trial(*arguments)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(RunStore, "add_trial", add_and_interrupt)
    result = call_json("run", write_experiment(tmp_path), "--virtual-time", status=1, cwd=tmp_path)
    assert (result["status"], len(result["trials"])) == ("interrupted", 1)
    assert query(tmp_path / result["store"], "SELECT trial FROM events") == [{"trial": 1}]


@pytest.mark.long
def test_a_killed_learner_takes_its_node_along(tmp_path):
    with demo_in_mid_run(tmp_path) as (learner, _, loop):
        learner.kill()
        # The node shares this pipe, which ends only once the node has.
        assert learner.communicate(timeout=TIMEOUT)[1] == ""
        assert not is_running(loop)


@pytest.mark.long
@pytest.mark.parametrize(("victim", "message"), [(0, "no node has answered"), (1, "loop process")])
def test_a_killed_node_process_ends_the_run_and_its_twin(victim, message, tmp_path):
    with demo_in_mid_run(tmp_path) as (learner, *node):
        node[victim].kill()
        assert learner.wait(TIMEOUT) == 1
        assert not any(map(is_running, node))
        (line,) = learner.stderr.readlines()
        assert message in line


def test_a_closed_output_does_not_stop_the_run(tmp_path):
    with started(
        "demo", "--method", "lasso", "--virtual-time", "--trials", "20", "--out", tmp_path
    ) as learner:
        wait_for_trial(learner, 0)
        learner.stdout.close()
        assert (learner.wait(TIMEOUT), learner.stderr.read()) == (0, "")
    assert len(read_trials(tmp_path / "run.sqlite")) == 20


@pytest.mark.long
def test_ctrl_c_frees_a_named_node_for_the_next_run(tmp_path):
    with running_node(write_node_file(tmp_path)) as (address, _):
        experiment = write_experiment(tmp_path, node={"address": address}, trials=999)
        with started("run", experiment, "--out", tmp_path / "first") as learner:
            wait_for_trial(learner, 0)
            learner.send_signal(signal.SIGINT)
            assert learner.wait(TIMEOUT) == 1
        (trial,) = run_json("run", experiment, "--trials", "1", cwd=tmp_path)["trials"]
    assert trial["error_norm"] == pytest.approx(7.28e-3, rel=0.01)
