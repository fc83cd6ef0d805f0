"""Whole runs on the real LinuxCNC, with the commands that a user types."""

import json
import os
import subprocess
import tomllib
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil
import pytest

from sparse_ilc import open_run
from sparse_ilc.local_linuxcnc import DEPLOY
from sparse_ilc.protocol.can_hub import CanHub
from support.calling import call, call_json
from support.linuxcnc import (
    NEEDS_LINUXCNC,
    SAMPLES,
    changed_copy,
    first,
    running_machine,
    wait_until,
)
from support.manual import blocks, page
from support.processes import (
    COMMAND,
    is_running,
    query,
    running_node,
    started,
    wait_for_trial,
)
from support.wafer import write_toml

pytestmark = NEEDS_LINUXCNC

LEARNING = f"sample_rate = 1000\ntrials = 8\ntask.samples = {SAMPLES}\n"
LIMITS = "limits.effort = 150\n"


def reductions(result):
    return [output["feedback_only"] / output["error"] for output in result["outputs"]]


def events(folder):
    return query(folder / "run.sqlite", "SELECT cause, detail FROM events")


def demo(folder, *prefix):
    """Its result. Afterwards, none of the processes that it started may be left."""
    command = [*prefix, COMMAND, "demo", "--driver", "linuxcnc", "--json"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with psutil.Popen(command, cwd=folder, **pipes) as process:
        assert any(line.startswith("    0  ") for line in iter(process.stderr.readline, ""))
        family = process.children(recursive=True)
        (task,) = (each for each in family if each.name() == "milltask")
        for kind in ("net", "ipc", "pid", "mnt"):
            assert not Path(f"/proc/{task.pid}/ns/{kind}").samefile(f"/proc/self/ns/{kind}")
        out, err = process.communicate(timeout=600)
    assert process.returncode == 0, err
    assert not [each for each in family if is_running(each)]
    return json.loads(out)


def test_the_demo_cuts_the_error_fiftyfold_in_eight_trials_and_leaves_nothing(tmp_path):
    result = demo(tmp_path)
    norms = [trial["error_norm"] for trial in result["trials"]]
    assert (len(norms), norms[-1] < norms[0] / 50) == (8, True)
    assert min(reductions(result)) > 30
    assert result["trials"][0]["bytes_up"] < 4 * 2 * SAMPLES  # with the setpoint
    assert (tmp_path / result["report"]).exists()


@pytest.mark.skipif(os.geteuid() != 0, reason="the test above has been run as a user")
def test_the_demo_also_runs_as_a_user(tmp_path):
    """In a user namespace, this process is user 1000 without any privilege."""
    result = demo(tmp_path, "unshare", "--map-user=1000", "--map-group=1000")
    assert result["trials"][-1]["error_norm"] < result["trials"][0]["error_norm"] / 50


def test_a_killed_demo_leaves_nothing(tmp_path):
    with started("demo", "--driver", "linuxcnc", "--out", tmp_path) as process:
        wait_for_trial(process)
        family = psutil.Process(process.pid).children(recursive=True)
        process.kill()
    assert "milltask" in [
        each.info["name"] for each in psutil.process_iter(["name"]) if each in family
    ]
    wait_until(lambda: not any(map(is_running, family)))


def test_the_manuals_files_work_on_the_rig(tmp_path):
    manual = page("linuxcnc.md")
    experiment = tomllib.loads(*blocks(manual, "toml"))
    settings = blocks(manual, "ini")[0].partition("[SPARSE_ILC]")[2]
    assert settings in (DEPLOY / "sim/machine.ini").read_text()
    with started("rig", "--protocol", "linuxcnc") as rig:
        folder = Path(rig.stdout.readline().split()[-1])
        (folder / "part.ngc").write_text(*blocks(manual, "text"))
        assert "[driver]\n" in iter(rig.stdout.readline, "")
        experiment["driver"] |= tomllib.loads("".join(iter(rig.stdout.readline, "\n")))
        assert call_json(
            "run", write_toml(tmp_path / "e.toml", experiment), "--trials", 1, cwd=tmp_path
        )["trials"]
    assert rig.returncode == 0


def test_two_joints_are_learned_through_a_feed_override_and_the_result_stays(machine, tmp_path):
    (tmp_path / "e.toml").write_text(LEARNING + LIMITS + machine.toml())
    run = "run", tmp_path / "e.toml", "--out", tmp_path / "run"
    call_json(*run, "--trials", 4)
    machine.operate("c.feedrate(0.8); c.wait_complete()")
    outcome = call(*run, "--resume")  # with a new node, which has never seen the first trial
    assert outcome.status == 1
    assert "differs from the first trial's" in outcome.err
    assert "the feed override is at 80%" in outcome.err
    assert len(open_run(tmp_path / "run").trials) == 4
    machine.operate("c.feedrate(1); c.wait_complete()")
    assert min(reductions(call_json(*run, "--resume"))) > 30

    assert call("export", tmp_path / "run", "--out", tmp_path / "part.ilc").status == 0
    trials = open_run(tmp_path / "run").trials
    best = min(trials, key=lambda trial: trial.error_norm)
    table = {"part.ilc": (tmp_path / "part.ilc").read_text()}
    source = changed_copy(tmp_path, {"LIMIT = 150\n": "LIMIT = 150\nTABLE = part.ilc\n"}, table)
    with running_machine(source) as restarted, restarted.witness() as seen:
        restarted.start_program("part.ngc")
        restarted.wait_for_end()
    stretch = slice(start := first(seen["trigger"] > 0), start + SAMPLES)
    np.testing.assert_array_equal(seen["bias"][stretch], best.command[:, 0])
    assert np.linalg.norm(seen["error"][stretch]) < np.linalg.norm(trials[0].error[:, 0]) / 30


def test_one_joint_is_learned_through_its_position_command(tmp_path):
    changes = {"JOINTS = 0 1": "JOINTS = 1", "ADD_TO = output": "ADD_TO = command"}
    with running_machine(changed_copy(tmp_path, changes | {"LIMIT = 150\n": "LIMIT = 0.5\n"})) as m:
        node = 'node.feedforward = "reference"\nlimits.following_error = 0.5\n'
        (tmp_path / "e.toml").write_text(LEARNING + node + m.toml(joints=[1]))
        assert min(reductions(call_json("run", "e.toml", cwd=tmp_path))) > 30
        assert call("export", *tmp_path.glob("runs/*"), "--out", tmp_path / "y.ilc").status == 0
        m.load((tmp_path / "y.ilc").read_text())
        m.start_program("part.ngc")
        m.wait_for_end()
        assert m.pin("outcome") == "1"


@pytest.mark.parametrize("link", ["zmq", "can"])
def test_a_separate_node_stops_resets_and_outlives_a_killed_learner(machine, tmp_path, link):
    program = "G21 G90 G61.1\nG0 X0 Y0\nM65 P0\nM62 P0\nG1 X5 Y5 F6000\nG1 X25 F400\nM2\n"
    machine.write("long.ngc", program)

    def is_cutting():
        return machine.pin("motion.program-line") == "6"

    with closing(CanHub(ports=3)) as hub:
        own = hub.address(0) if link == "can" else "tcp://127.0.0.1:*"
        node = f'sample_rate = 1000\nnode.address = "{own}"\n{LIMITS}{machine.toml("long.ngc")}'
        (tmp_path / "node.toml").write_text(node)
        with running_node(tmp_path / "node.toml") as (bound, _):
            address, operator = (hub.address(port) if link == "can" else bound for port in (1, 2))
            axes = 'axes.input_names = ["X", "Y"]\n'
            (tmp_path / "e.toml").write_text(f'{LEARNING}{axes}node.address = "{address}"\n')
            run = "run", tmp_path / "e.toml", "--out", tmp_path / "run", "--trials", "3"
            with started(*run) as learner:
                wait_for_trial(learner, 0)
                wait_until(is_cutting)
                assert call_json("stop", operator)["cause"] == "stopped"
                assert machine.operate("print(s.interp_state == INTERP_IDLE)") == "True"
                assert float(machine.pin("joint.0.pos-cmd")) < 25
                assert learner.wait(60) == 1
            assert call("reset", operator).status == 0

            with started(*run, "--resume") as learner:
                wait_until(is_cutting)
                learner.kill()
            machine.wait_for_end()
            with machine.witness() as seen:
                result = call_json(*run, "--resume")
    assert len(result["trials"]) == 3
    assert np.count_nonzero(np.diff(seen["trigger"]) > 0) == 1  # trial 1 was not played again
    assert [event["cause"] for event in events(tmp_path / "run")] == ["stopped"]


def test_a_killed_learner_takes_its_own_node_and_the_program_with_it(machine, tmp_path):
    (tmp_path / "e.toml").write_text(LEARNING + LIMITS + machine.toml("slow.ngc"))
    run = "run", tmp_path / "e.toml", "--out", tmp_path / "run", "--trials", "2"
    with started(*run) as learner:
        wait_for_trial(learner, 0)
        wait_until(lambda: machine.pin("motion.program-line") == "6")
        learner.kill()
    machine.wait_for_end()
    assert float(machine.pin("joint.0.pos-cmd")) < 40
    assert len(call_json(*run, "--resume")["trials"]) == 2


def test_a_run_without_linuxcnc_running_says_so(tmp_path):
    """In namespaces of its own, where it cannot find a LinuxCNC that this computer may run."""
    driver = 'driver = {name = "linuxcnc", joints = [0], program = "part.ngc"}'
    (tmp_path / "e.toml").write_text(LEARNING + LIMITS + driver)
    command = ["unshare", "--map-current-user", "--ipc", "--pid", "--fork", "--mount-proc", COMMAND]
    result = subprocess.run(
        [*command, "run", "e.toml"], cwd=tmp_path, capture_output=True, text=True
    )
    assert (result.returncode, "LinuxCNC is not running" in result.stderr) == (1, True)
