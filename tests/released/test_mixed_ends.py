"""A released node with this learner, and a released learner with this node, over real links."""

import io
import json
import os
import subprocess
import sys
import tarfile
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from sparse_ilc.protocol.can_hub import CanHub
from support.calling import call_json
from support.links import node_on
from support.processes import TIMEOUT
from support.wafer import FLOOR, write_experiment, write_node_file

RELEASE = "9ef9987"
RELEASED = sys.executable, "-m", "sparse_ilc"
LASSO = {"method": "lasso", "lam_relative": 1e-3, "debias": True}
WAVELET = {"method": "wavelet", "lam_relative": 3e-5, "debias": True}
LONG = pytest.mark.long


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    """In which `sparse_ilc` is the released package."""
    folder, parts = (
        tmp_path_factory.mktemp("release"),
        ("controller", "drivers", "plant_sim", "protocol"),
    )
    try:
        archive = subprocess.run(
            ["git", "archive", RELEASE, "app", *parts],
            cwd=Path(__file__).parents[2],
            capture_output=True,
            check=True,
        )
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"commit {RELEASE} is not available; clone the whole history")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        for member in filter(tarfile.TarInfo.isfile, files):
            path = folder / "sparse_ilc" / member.name.removeprefix("app/")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(files.extractfile(member).read())
    variables = os.environ | {"PYTHONPATH": str(folder)}
    where = [sys.executable, "-c", "import sparse_ilc.protocol as p; print(p.__file__)"]
    assert str(folder) in subprocess.check_output(where, env=variables, text=True)
    return variables


@contextmanager
def released_node(kind, folder, environment):
    """Yields the learner's address of it."""
    with closing(CanHub(ports=2)) as hub:
        file = write_node_file(
            folder, **{"node": {"address": hub.address(0)}} if kind == "can" else {}
        )
        command = [*RELEASED, "node", file, "--virtual-time"]
        with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as node:
            try:
                line = node.stdout.readline()
                assert line.startswith("Listening on")
                yield hub.address(1) if kind == "can" else line.split()[-1]
            finally:
                node.terminate()


def released_run(environment, *arguments):
    command = [*RELEASED, "run", *arguments, "--json"]
    result = subprocess.run(
        command, env=environment, capture_output=True, text=True, timeout=TIMEOUT
    )
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)["trials"]


def assert_learns_without_the_rice_code(trial):
    assert trial["error_norm"] < 3 * FLOOR
    assert 400 < trial["bytes_up"] < 700


@pytest.mark.parametrize(
    ("kind", "learning"),
    [
        ("zmq", LASSO),
        pytest.param("zmq", WAVELET, marks=LONG),
        pytest.param("can", WAVELET, marks=LONG),
    ],
)
def test_this_learner_drives_a_released_node(kind, learning, environment, tmp_path):
    with released_node(kind, tmp_path, environment) as address:
        file = write_experiment(tmp_path, trials=10, learning=learning, node={"address": address})
        trials = call_json("run", file, "--out", tmp_path / "o")["trials"]
    assert_learns_without_the_rice_code(trials[-1])


@LONG
def test_a_budget_of_bytes_is_counted_in_a_released_nodes_formats(environment, tmp_path):
    with released_node("zmq", tmp_path, environment) as address:
        learning = {"method": "lasso", "max_bytes": 150, "debias": True}
        file = write_experiment(tmp_path, trials=5, learning=learning, node={"address": address})
        trials = call_json("run", file, "--out", tmp_path / "o")["trials"]
    assert 130 < max(trial["command_bytes"] for trial in trials) <= 150


@pytest.mark.parametrize("kind", ["zmq", pytest.param("can", marks=LONG)])
def test_a_released_learner_drives_this_node_and_this_learner_resumes(kind, environment, tmp_path):
    with node_on(kind, tmp_path, "--virtual-time") as reach:
        file = write_experiment(tmp_path, trials=10, learning=LASSO, **reach.tables())
        assert_learns_without_the_rice_code(
            released_run(environment, file, "--out", tmp_path / "o")[-1]
        )
        resumed = call_json("run", file, "--out", tmp_path / "o", "--resume", "--trials", "12")
    assert resumed["trials"][11]["error_norm"] < 3 * FLOOR
    assert resumed["trials"][11]["bytes_up"] < 320
