"""`--resume`, `stop` and `reset`, after real kills."""

import json
import os
import random
import resource
import sqlite3
import time
from contextlib import closing
from itertools import pairwise

import numpy as np
import psutil
import pytest

from sparse_ilc.config.experiment import read_experiment
from sparse_ilc.config.table import Table
from support.calling import call, call_json
from support.links import node_on
from support.processes import (
    TIMEOUT,
    query,
    read_trials,
    run_command,
    started,
    wait_for_trial,
)
from support.wafer import AVERAGED, FLOOR, LIMITS, STAGE, write_experiment

MOVE = {"distance": 0.02, "velocity": 0.3, "acceleration": 10, "jerk": 1500, "snap": 6e5}
TWO_MOVES = [{"reference": "wafer", "trials": 6}, {"move": MOVE}]


@pytest.mark.long
@pytest.mark.parametrize(
    ("changes", "breaks"),
    [
        ({"learning": AVERAGED}, [1, 14]),
        ({"learning": {"method": "basis", "lam_relative": 1e-4}, "task": TWO_MOVES}, [6, 9]),
    ],
    ids=["averaged", "basis"],
)
def test_a_resumed_run_learns_as_one_learner_that_never_stopped(changes, breaks, tmp_path):
    file = write_experiment(tmp_path, trials=18, link={"compress": False}, **changes)
    for index, total in enumerate([*breaks, 18]):
        result = call_json(
            "run",
            file,
            "--virtual-time",
            "--trials",
            str(total),
            *["--resume"][:index],
            cwd=tmp_path,
        )
    assert [trial["trial"] for trial in result["trials"]] == list(range(18))
    experiment, stored = (
        read_experiment(Table.load(file), trials=None, virtual_time=True),
        read_trials(tmp_path / result["store"]),
    )
    for earlier, trial in pairwise(stored):
        update = experiment.engine.update(earlier["command"], earlier["error"])
        if trial["task"] != earlier["task"]:
            update = experiment.engine.switch(experiment.tasks[1].reference, None, None)
        assert trial["command"] == pytest.approx(update.command, abs=1e-6)
        assert (trial["lam"], trial["averaged"]) == (
            pytest.approx(update.lam, rel=1e-12),
            update.averaged,
        )
    assert stored[-1]["averaged"] > 4 or "task" in changes


@pytest.mark.parametrize("kind", ["zmq", "can"])
@pytest.mark.long
def test_a_learner_killed_at_any_moment_loses_no_trial_and_plays_none_twice(kind, tmp_path):
    moments, link = random.Random(0), {"compress": False} if kind == "zmq" else {}
    with node_on(kind, tmp_path, "--virtual-time") as reach:
        file = write_experiment(tmp_path, trials=16, **reach.tables() | {"link": link})
        for round_number in range(4):
            with started(
                "run", file, "--out", tmp_path / "o", *["--resume"][:round_number]
            ) as learner:
                wait_for_trial(learner)
                time.sleep(moments.uniform(0, 0.08))
                learner.kill()
        trials = call_json("run", file, "--out", tmp_path / "o", "--resume")["trials"]
    assert [trial["trial"] for trial in trials] == list(range(16))
    assert trials[-1]["error_norm"] < 1.5 * 1.67 * FLOOR
    assert np.all(np.diff([trial["error_norm"] for trial in trials[:7]]) < 0)


@pytest.mark.long
def test_a_killed_local_run_goes_on_and_a_finished_one_moves_nothing(tmp_path):
    file = write_experiment(tmp_path, trials=12)
    with started("run", file, "--virtual-time", "--out", tmp_path / "o") as learner:
        wait_for_trial(learner, 2)
        for process in (*psutil.Process(learner.pid).children(recursive=True), learner):
            process.kill()
    before = read_trials(tmp_path / "o/run.sqlite")
    first, again = (
        call_json("run", file, "--virtual-time", "--out", tmp_path / "o", "--resume")
        for _ in range(2)
    )
    assert first["trials"] == again["trials"]
    assert [trial["finished"] for trial in read_trials(first["store"])][: len(before)] == [
        t["finished"] for t in before
    ]
    assert (len(first["trials"]), len(query(first["store"], "SELECT * FROM configurations"))) == (
        12,
        2,
    )


@pytest.mark.long
def test_a_stop_ends_a_run_which_goes_on_only_after_a_reset(tmp_path):
    with node_on("curve", tmp_path) as reach:
        file = write_experiment(tmp_path, trials=99, **reach.tables())
        resume = "run", file, "--out", tmp_path / "o", "--resume", "--trials", "3"
        with started("run", file, "--out", tmp_path / "o") as learner:
            wait_for_trial(learner, 0)
            assert call_json("status", file)["energised"]
            assert "being written by another run" in call(*resume).err
            stopped = call_json("stop", file)
            assert learner.wait(TIMEOUT) == 1
            assert (
                "an operator stopped it. Clear it with `sparse-ilc reset`" in learner.stderr.read()
            )
        assert (stopped["state"], stopped["cause"], stopped["energised"]) == (
            "fault",
            "stopped",
            False,
        )
        total = str(len(read_trials(tmp_path / "o/run.sqlite")) + 1)
        assert call(*resume[:-1], total).status == 1
        own = tmp_path / "node.toml"
        own.write_text(own.read_text().replace("tcp://127.0.0.1:*", reach.address))
        assert "Energised  no" in run_command("reset", own).stdout
        assert len(call_json(*resume[:-1], total)["trials"]) == int(total)


def test_a_node_disables_when_its_learner_is_lost(tmp_path):
    limits = LIMITS | {"travel": [-1, 1], "learner_timeout": 3}
    with node_on("zmq", tmp_path, "--virtual-time", limits=limits) as reach:
        file = write_experiment(tmp_path, trials=9999, **reach.tables())
        with started("run", file, "--out", tmp_path / "o") as learner:
            wait_for_trial(learner, 0)
            learner.kill()
        assert "learner was silent" in reach.process.stdout.readline()
        report = call_json("stop", reach.address)
    assert (report["cause"], report["energised"]) == ("learner_lost", False)


@pytest.mark.long
def test_a_full_disk_stops_the_run_cleanly_and_it_goes_on_afterwards(tmp_path):
    file = write_experiment(tmp_path, trials=25)
    arguments = "run", file, "--virtual-time", "--out", tmp_path / "o", "--json"
    full = run_command(
        *arguments, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (150_000,) * 2)
    )
    assert (full.returncode, "Traceback" in full.stderr) == (1, False)
    assert "free some disk space" in full.stderr.splitlines()[-1]
    assert (
        0
        < len(json.loads(full.stdout)["trials"])
        == len(read_trials(tmp_path / "o/run.sqlite"))
        < 25
    )
    assert len(call_json(*arguments[:-1], "--resume")["trials"]) == 25


def test_a_diverging_run_returns_to_its_best_command_and_advises(tmp_path):
    file = write_experiment(tmp_path, trials=30, model={**STAGE, "gain": 0.45})
    result = call("run", file, "--virtual-time", "--out", tmp_path)
    trials = read_trials(tmp_path / "run.sqlite")
    assert result.status == 1
    assert "learning diverges" in result.err
    assert trials[-1]["error_norm"] == pytest.approx(min(t["error_norm"] for t in trials), rel=0.01)
    assert query(tmp_path / "run.sqlite", "SELECT cause FROM events") == [{"cause": "diverged"}]


def test_resuming_refuses_what_is_not_the_same_run_and_changes_nothing(tmp_path):
    def refusal(folder, **changes):
        store = tmp_path / folder / "run.sqlite"
        before = store.exists() and store.read_bytes()
        file = write_experiment(tmp_path, **changes)
        result = call("run", file, "--virtual-time", "--resume", "--out", store.parent)
        assert (result.status, store.exists() and store.read_bytes()) == (2, before)
        return result.err

    np.save(tmp_path / "r.npy", np.zeros(50))
    task = {"task": {"reference": "r.npy"}}
    call_json(
        "run",
        write_experiment(tmp_path, trials=1, **task),
        "--virtual-time",
        "--out",
        tmp_path / "o",
    )
    assert "holds no run" in refusal("absent")
    assert "learning is not what it was" in refusal("o", learning=AVERAGED, **task)
    np.save(tmp_path / "r.npy", np.full(50, 1e-6))
    assert "task.0.reference is not what it was" in refusal("o", **task)
    with closing(sqlite3.connect(tmp_path / "o/run.sqlite")) as database:
        database.execute("PRAGMA user_version = 99")
    assert "from a later release" in refusal("o")
    (tmp_path / "o/run.sqlite").write_bytes(os.urandom(5000))
    assert "cannot read" in refusal("o")
