"""Every command still prints the JSON keys that it printed in each release."""

import json
import shutil
from pathlib import Path

import pytest

from support import json_outputs, surface

RECORDS = sorted(Path(__file__).parent.glob("[0-9]*/json_keys.json"))


def test_every_command_that_prints_json_is_covered():
    flags = (line.split() for line in surface.command_lines())
    assert {words[0] for words in flags if "--json" in words} == set(json_outputs.COMMANDS)
    assert RECORDS


@pytest.mark.parametrize(
    ("record", "command"),
    [
        pytest.param(record, command, id=f"{record.parent.name}-{command}")
        for record in RECORDS
        for command in json.loads(record.read_text("utf-8"))
    ],
)
def test_no_json_key_has_gone(record, command, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(record.parent, tmp_path / "release"))
    recorded = json.loads(record.read_text("utf-8"))[command]
    for released, now in zip(recorded, json_outputs.keys_of(command), strict=False):
        assert not set(released) - set(now)
