"""What a release offered and stored still works. The files beside this one are never changed."""

import dataclasses
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from sparse_ilc.protocol.codec import decode, encode
from support import surface
from support.calling import call, call_json
from support.processes import read_trials

RELEASES = sorted(path for path in Path(__file__).parent.glob("[0-9]*"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(request.param, tmp_path / "release"))


def loaded(name):
    return json.loads(Path(name).read_text("utf-8"))


def test_there_is_a_release_to_test():
    assert RELEASES


@pytest.mark.usefixtures("release")
@pytest.mark.parametrize("kind", ["python_names", "command_lines", "configuration_keys"])
def test_no_public_name_has_gone(kind):
    assert not set(loaded("names.json")[kind]) - getattr(surface, kind)()


@pytest.mark.usefixtures("release")
def test_its_messages_mean_what_they_meant():
    for message in loaded("messages.json"):
        frame = bytes.fromhex(message["bytes"])
        envelope = decode(frame)
        assert (type(envelope.message).__name__, envelope.session) == (message["kind"], 5)
        for name, value in message["fields"].items():
            np.testing.assert_equal(dataclasses.asdict(envelope.message)[name], value)
        assert encode(envelope) == frame


@pytest.mark.usefixtures("release")
def test_its_run_is_exported_shown_and_resumed():
    stored = loaded("run.json")
    assert call("export", "run", "--out", "all.npz").status == 0
    with np.load("all.npz") as exported:
        norms = np.linalg.norm(exported["error"], axis=(1, 2))
        assert np.count_nonzero(exported["command"], axis=(1, 2)).tolist() == [
            trial["nonzeros"] for trial in stored["trials"]
        ]
    assert norms == pytest.approx([trial["error_norm"] for trial in stored["trials"]], rel=1e-12)
    assert call("report", "run").status == 0
    assert "4 trials of" in Path("run/report.html").read_text("utf-8")

    flags = "--virtual-time", "--resume", "--out", "run", "--trials", "5"
    resumed = call_json("run", "stage.toml", *flags)
    assert not surface.json_keys(stored) - surface.json_keys(resumed)
    for old, new in zip(stored["trials"], resumed["trials"], strict=False):
        assert old.items() <= new.items()
    assert resumed["trials"][4]["lam"] == stored["trials"][3]["lam"]
    assert resumed["trials"][4]["error_norm"] < norms[3]


@pytest.mark.usefixtures("release")
def test_its_state_of_step_is_gone_on_from():
    second = read_trials("run/run.sqlite")[1]
    np.save("e.npy", second["error"])
    flags = "--error", "e.npy", "--command", "first.csv", "--out", "next.csv"
    result = call_json("step", "stage.toml", *flags)
    assert (result["trial"], result["notes"]) == (1, [])
    assert result["lam"] == pytest.approx(second["lam"])
