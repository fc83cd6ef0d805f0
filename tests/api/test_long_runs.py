"""What a learner retains does not grow with the trials, and a long run's result stays on disk."""

import copy
import gc
import pickle
import shutil
import sqlite3
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from types import FunctionType, ModuleType

import numpy as np
import pytest

from sparse_ilc import open_run, run, simulate
from sparse_ilc.api import connection
from sparse_ilc.api import session as session_module
from sparse_ilc.api.session import Session
from sparse_ilc.config.experiment import read_experiment
from sparse_ilc.config.from_python import experiment_table
from sparse_ilc.controller.service import cycle, stored_run
from sparse_ilc.controller.service.client import NodeClient
from sparse_ilc.controller.service.metrics_table import MetricsTable
from sparse_ilc.controller.service.records import Trial, metrics_of
from support.slide import slide

LASSO = {"method": "lasso", "lam_relative": 1e-4}
# A connection lists its dead cursors, and purges them every 200.
OPAQUE = type, ModuleType, FunctionType, sqlite3.Connection


def reachable(root):
    """The instances, containers and arrays that `root` keeps alive."""
    found, queue = {}, [root]
    while queue:
        each = queue.pop()
        if id(each) not in found and not isinstance(each, OPAQUE):
            found[id(each)] = each
            queue += gc.get_referents(each)
    return list(found.values())


def retained(root):
    """The number of those objects, and the length of the longest container among them."""
    objects = reachable(root)
    containers = (each for each in objects if isinstance(each, list | tuple | set | dict | deque))
    return len(objects), max(map(len, containers))


@pytest.mark.long
@pytest.mark.parametrize(
    "learning",
    [
        LASSO | {"solver": "osqp", "average": True},
        LASSO | {"solver": "riccati"},
        {"method": "auto"},
    ],
)
def test_a_run_retains_no_more_after_more_trials(learning, monkeypatch):
    monkeypatch.setattr(session_module, "MOST_WARNINGS", 5)
    monkeypatch.setattr(cycle, "oversized", lambda *_, **__: "a warning in every trial")
    file = experiment_table(slide(learning=learning, node={"settle_timeout": 0.1}))
    experiment, counts = read_experiment(file, trials=126, virtual_time=True), []
    session, clients = Session(experiment, None), []
    monkeypatch.setattr(
        connection, "NodeClient", lambda link: clients.append(NodeClient(link)) or clients[0]
    )

    def count(trial):
        # The longest history, that of the divergence rule, is full after 80 trials.
        if trial.trial in (85, 125):
            counts.append(retained([session, *clients]))

    session.run(on_trial=count)
    session.close()
    (objects, longest), (later_objects, later_longest) = counts
    assert later_objects - objects < 125 - 85
    assert later_longest == longest
    assert len(session.warnings) == 5


@pytest.fixture
def large(tmp_path, monkeypatch):
    """Makes the result of a run that counts as long, and the same from `open_run`."""
    monkeypatch.setattr(stored_run, "LARGE_BYTES", 0)

    def make():
        result = run(slide(), out=tmp_path / "o", virtual_time=True)
        same = open_run(tmp_path / "o")
        shutil.rmtree(tmp_path / "o")
        return result, same

    return make


def loaded(result):
    return sum(isinstance(each, Trial) for each in reachable(result))


def test_a_long_result_loads_its_trials_only_when_they_are_asked_for(large, tmp_path):
    result, same = large()
    assert (str(result), repr(result)) == (str(same), repr(same))
    result.export(tmp_path / "all.npz")
    assert loaded(result) == 0
    with ThreadPoolExecutor(1) as pool:
        best = pool.submit(lambda: result.best).result()
    assert loaded(result) == 1
    for each in pickle.loads(pickle.dumps(result)), copy.deepcopy(result), result:
        np.testing.assert_equal([each.errors, each.commands], [same.errors, same.commands])
        assert type(each.trials) is list
    assert best in result.trials


def test_without_room_for_a_copy_they_are_loaded_at_once(large, monkeypatch):
    def connect(name, *arguments, connect=sqlite3.connect, **options):
        database = connect(name, *arguments, **options)
        if name == "":
            database.execute("PRAGMA max_page_count = 1")
        return database

    monkeypatch.setattr(sqlite3, "connect", connect)
    result, same = large()
    assert loaded(result) == 4
    np.testing.assert_equal(result.errors, same.errors)


def test_the_table_of_metrics_gives_back_every_value_with_its_type():
    trials, table = simulate(slide()).trials, MetricsTable()
    trials.append(replace(trials[-1], trial=4, bus_seconds=None, jumps="garbled"))
    table.extend(trials)
    assert [repr(metrics_of(each)) for each in table] == [repr(metrics_of(t)) for t in trials]
    assert [each.trial for each in table[-2:]] == [3, 4]
