"""The pages that lead a reader through commands, followed to the letter."""

import shlex
from pathlib import Path

import numpy as np
import pytest

from support.calling import call
from support.manual import ROOT, blocks, command_lines, page, save_files
from support.processes import read_trials, running_node
from support.rigs import running_rig


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def follow(lines):
    outputs = []
    for line in lines:
        outcome = call(*shlex.split(line, comments=True)[1:])
        assert outcome.status == 0, (line, outcome)
        outputs.append(outcome.out)
    assert outputs
    return outputs


def errors_of(folder):
    return [trial["error_norm"] for trial in read_trials(Path(folder, "run.sqlite"))]


@pytest.mark.long
def test_the_tutorial_and_then_the_pages_that_use_its_files(monkeypatch):
    save_files(page("tutorial.md"), Path())
    follow(command_lines(page("tutorial.md")))
    for run in ("auto", "fused", "mine", "bench"):
        assert errors_of(run)[-1] < errors_of(run)[0] / 100
    assert "move_at" in Path("move.h").read_text()

    follow(line for line in command_lines(page("report.md")) if "--watch" not in line)
    assert Path("auto.html").stat().st_size < Path("both.html").stat().st_size

    trials = read_trials("mine/run.sqlite")
    for number in (0, 1):
        np.savetxt(f"e{number}.csv", trials[number]["error"])
    follow(command_lines(page("offline.md")))
    assert np.loadtxt("f2.csv", delimiter=",", skiprows=1)[:, -1].any()

    monkeypatch.chdir("mine")
    exec(*blocks(page("results.md"), "python"), names := {})
    np.testing.assert_equal(names["commands"], [trial["command"] for trial in trials])


@pytest.mark.long
def test_commissioning_goes_from_a_first_trial_to_learning():
    text = page("commissioning.md")
    Path("any.toml").write_text((ROOT / "examples/node.toml").read_text().replace(":5555", ":*"))
    with running_node("any.toml", "--virtual-time") as (address, _):
        save_files(text.replace("tcp://127.0.0.1:5555", address), Path())
        first = Path("first.toml").read_text()
        Path("node.toml").write_text(
            Path("any.toml").read_text().replace("tcp://127.0.0.1:*", address)
        )
        Path("experiment.toml").write_text(first + 'model.plant = "J.npz"\nidentify.draws = 3')
        elsewhere = "node", "check-host", "check-drive"
        lines = [line for line in command_lines(text) if line.split()[1] not in elsewhere]
        follow(lines + command_lines(page("safety.md"))[:1])
    errors = errors_of("first-run")
    assert len(errors) == 30
    assert errors[-1] < errors[0] / 3


@pytest.mark.long
def test_commissioning_checks_a_canopen_drive():
    Path("rig.toml").write_text("""
        sample_rate = 1000
        simulator = {plant = "wafer", controller = "wafer"}
        rig.protocol = "cia402"
    """)
    with running_rig("rig.toml") as rig:
        Path("node.toml").write_text(f"sample_rate = 1000\n{rig.table}")
        # Never the line with --interface, whose card this computer may have.
        lines = [each for each in command_lines(page("commissioning.md")) if "drive node" in each]
        assert ["[driver]" in output for output in follow(lines)] == [True]
