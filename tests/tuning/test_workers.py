import json
import socket
import subprocess
import sys
from contextlib import contextmanager

import psutil
import pytest

from sparse_ilc.api.tune import cluster
from support.calling import call, call_json, refusal
from support.slide import write_slide

SWEEP = {"methods": ["norm-optimal", "fused"], "lam_relative": [1e-3, 1e-5], "w_df": 1e-6}
SWEEP |= {"gains": [1, 1.2], "delays": 1e-4, "trials": 4}


@pytest.fixture(scope="module")
def experiment(tmp_path_factory):
    return write_slide(tmp_path_factory.mktemp("tune"), tune=SWEEP)


def arguments(experiment):
    return "tune", experiment, "--out", experiment.with_suffix(".svg")


@pytest.fixture(scope="module")
def alone(experiment):
    return call_json(*arguments(experiment), "--jobs", 1)


@contextmanager
def dask_cluster(folder, workers):
    from distributed import LocalCluster

    # Without an address, the scheduler would still serve its status on every interface.
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address=None,
        scheduler_kwargs=quiet,
        local_directory=str(folder),
    ) as running:
        yield running


@pytest.mark.long
def test_local_processes_give_the_same_result(experiment, alone, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "signal.py").write_text("raise SystemExit('a file of the user was imported')")
    assert call_json(*arguments(experiment), "--jobs", 2) == alone
    assert len({json.dumps(point["error_norms"]) for point in alone["points"]}) == 4


@pytest.mark.long
def test_dask_workers_give_the_same_result(experiment, alone, tmp_path):
    with dask_cluster(tmp_path, workers=2) as running:
        assert call_json(*arguments(experiment), "--scheduler", running.scheduler_address) == alone
        assert running.scheduler.n_tasks == 16


def test_a_cluster_that_cannot_work_is_named(experiment, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "PATIENCE", 1)
    with dask_cluster(tmp_path, workers=0) as running:
        idle = call(*arguments(experiment), "--scheduler", running.scheduler_address)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        absent = call(*arguments(experiment), "--scheduler", f"127.0.0.1:{closed.getsockname()[1]}")
    assert (idle.status, absent.status) == (1, 1)
    assert "has no worker" in idle.err
    assert "no Dask scheduler answers" in absent.err
    assert "has no port" in refusal(*arguments(experiment), "--scheduler", "127.0.0.1")


def test_without_dask_the_message_says_how_to_install_it(experiment, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "sparse-ilc[dask]" in refusal(*arguments(experiment), "--scheduler", "127.0.0.1:0")


def test_workers_end_with_a_parent_that_is_killed(tmp_path):
    endless = write_slide(tmp_path, tune={"trials": 10_000})
    command = [sys.executable, "-m", "sparse_ilc", *arguments(endless), "--jobs", "2"]
    with psutil.Popen(command, stderr=subprocess.PIPE) as parent:
        while len(parent.children()) < 2:
            with pytest.raises(psutil.TimeoutExpired):
                parent.wait(0.05)
        parent.kill()
        parent.communicate(timeout=120)  # returns when none of them holds the pipe
