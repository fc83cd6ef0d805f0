import json
from contextlib import closing

import numpy as np
import pytest

from sparse_ilc import Learner, Model
from sparse_ilc.controller.service.records import Origin
from sparse_ilc.controller.service.store import RunStore, StoreError
from support.calling import call_json
from support.processes import query, read_trials
from support.wafer import write_experiment


def test_a_stored_run_holds_all_that_is_needed_to_repeat_its_learning(tmp_path):
    np.save(tmp_path / "it's a weight.npy", np.linspace(1, 2, 400))
    learning = {"method": "fused", "lam_relative": 1e-4, "w_e": "it's a weight.npy"}
    experiment = write_experiment(tmp_path, learning=learning, link={"compress": False})
    result = call_json(
        "run", experiment, "--virtual-time", "--trials", "4", "--out", tmp_path / "o"
    )
    store = tmp_path / "o" / "run.sqlite"
    assert list(store.parent.iterdir()) == [store]
    assert query(store, "PRAGMA user_version") == [{"user_version": 1}]

    settings = json.loads(query(store, "SELECT * FROM configurations")[0]["settings"])
    arrays = {row["name"]: row["value"] for row in query(store, "SELECT * FROM arrays")}
    (task,) = query(store, "SELECT * FROM tasks")
    assert (settings["learning"], settings["trials"]) == (learning, 4)
    model = Model.from_state_space(*(arrays[f"model.{name}"] for name in "ABCD"), dt=1e-3)
    learner = Learner(model, len(task["reference"]), **learning | {"w_e": arrays["learning.w_e"]})

    command = np.zeros((400, 1))
    for stored, printed in zip(read_trials(store), result["trials"], strict=True):
        assert {key: stored[key] for key in printed} == printed
        assert stored["command"] == pytest.approx(command, abs=1e-6)
        assert printed["error_norm"] == pytest.approx(np.linalg.norm(stored["error"]))
        assert printed["nonzeros"] == np.count_nonzero(command)
        assert printed["jumps"] == np.count_nonzero(np.diff(command[:, 0], prepend=0))
        assert printed["trial_seconds"] == pytest.approx(0.4)
        command = learner.update(stored["command"], stored["error"]).command


def test_a_write_is_visible_at_once_and_a_failed_one_loses_nothing(tmp_path):
    with closing(RunStore(tmp_path / "run.sqlite")) as store:
        store.add_event(0, "cause", "'); DROP TABLE events; --")
        store._database.execute("PRAGMA max_page_count = 20")
        with pytest.raises(StoreError, match=r"full.*Earlier trials are kept"):
            store.add_configuration(Origin(1, {}, {"large": np.zeros(10**5)}))
        assert query(store.path, "SELECT detail FROM events") == [
            {"detail": "'); DROP TABLE events; --"}
        ]
        assert not query(store.path, "SELECT * FROM configurations")
