"""Learner, node and rig, each in processes of their own."""

import os
import signal
import socket
import struct
import subprocess
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

from support.calling import call_json
from support.esi import drive_esi
from support.ethercat import NEEDS_ETHERCAT, inside
from support.processes import (
    COMMAND,
    TIMEOUT,
    is_running,
    run_command,
    run_json,
    running_node,
    started,
)
from support.rigs import running_rig

pytestmark = NEEDS_ETHERCAT
both_times = pytest.mark.parametrize("flags", [(), ("--virtual-time",)], ids=["real", "virtual"])
SIX_AXES = (Path(__file__).parents[2] / "examples/wafer6_ethercat.toml").read_text()
STAGE = 'plant = "wafer6", controller = "wafer6"'
LIMITS = "limits = {effort = 5000.0, following_error = 5e-3, travel = [-0.01, 0.08]}\n"


def reduction(result):
    return result["trials"][0]["error_norm"] / result["trials"][-1]["error_norm"]


@both_times
def test_the_demo_cuts_the_error_a_hundredfold(tmp_path, flags):
    result = call_json("demo", "--driver", "ethercat", "--trials", "4", *flags, cwd=tmp_path)
    assert reduction(result) > 100


@both_times
def test_the_six_axis_stage_learns_through_six_slaves(tmp_path, flags):
    (tmp_path / "e.toml").write_text(SIX_AXES)
    assert reduction(call_json("run", "e.toml", "--trials", "5", *flags, cwd=tmp_path)) > 100


@pytest.mark.parametrize(
    ("rig", "feedforward"),
    [('mode = "torque"', "input"), ("lag = 2", "reference"), ('esi = "d.xml"', "input")],
)
def test_the_default_method_learns_in_every_mode(tmp_path, rig, feedforward):
    (tmp_path / "d.xml").write_text(drive_esi(fixed=True))
    (tmp_path / "e.toml").write_text(f"""
        sample_rate = 1000
        trials = 7
        model = {{plant = "wafer", controller = "wafer", feedforward = "{feedforward}"}}
        task.reference = "wafer"
        simulator = {{plant = "wafer", controller = "wafer", noise_std = 3.873e-7}}
        rig = {{protocol = "ethercat", {rig}}}
    """)
    assert reduction(call_json("run", "e.toml", "--virtual-time", cwd=tmp_path)) > 100


def test_a_user_without_privileges_can_run_the_demo(tmp_path):
    user = ["unshare", "--user", "--map-user=1000", "--map-group=1000"]  # without capabilities
    demo = [COMMAND, "demo", "--driver", "ethercat", "--virtual-time", "--trials", "1"]
    result = subprocess.run([*user, *demo], cwd=tmp_path, capture_output=True)
    assert (result.returncode, b"7.28" in result.stdout) == (0, True), result.stderr


@pytest.mark.parametrize("command", [("demo", "--driver"), ("rig", "--protocol")])
def test_a_system_that_refuses_namespaces_gets_one_line(tmp_path, command):
    unmapped = ["unshare", "--user"]  # such a user may not make another user namespace
    arguments = [*unmapped, COMMAND, *command, "ethercat"]
    result = subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True)
    assert (result.returncode, "Traceback" in result.stderr) == (1, False)
    assert "allow unprivileged user namespaces" in result.stderr.splitlines()[0]


def test_the_rig_leaves_this_network_alone_and_nothing_behind_when_it_is_killed():
    before = psutil.net_if_stats().keys()
    with running_rig("--protocol", "ethercat") as rig:
        listing = subprocess.check_output([*rig.enter, "cat", "/proc/net/dev"], text=True)
        assert (listing.count(":"), psutil.net_if_stats().keys()) == (3, before)
        holder = psutil.Process(rig.namespace)
        rig.process.kill()
        while is_running(holder):
            time.sleep(0.01)


@contextmanager
def in_mid_move(folder):
    """Six axes, in the first trial of a slow move."""
    (folder / "rig.toml").write_text(f"""
        sample_rate = 1000
        simulator = {{{STAGE}, noise_std = 1e-9}}
        rig = {{protocol = "ethercat", watchdog = 1.0}}
    """)
    np.save(folder / "slow.npy", np.outer(np.linspace(0, 1e-3, 1500), np.ones(6)))
    with ExitStack() as stack:
        rig = stack.enter_context(running_rig(folder / "rig.toml"))
        stack.enter_context(inside(rig.namespace))
        node = 'node.address = "tcp://127.0.0.1:5555"\n'
        (folder / "n.toml").write_text(f"sample_rate = 1000\n{node}{LIMITS}{rig.table}")
        (folder / "e.toml").write_text(f"""
            sample_rate = 1000
            trials = 1
            model = {{{STAGE}}}
            task.reference = "slow.npy"
            learning = {{method = "norm-optimal", w_f = 1e-12}}
            {node}
        """)
        address, supervisor = stack.enter_context(running_node(folder / "n.toml"))
        learner = stack.enter_context(started("run", folder / "e.toml", "--out", folder / "a"))
        wait_for_target(10_000)
        assert rig.next_event() == "Energised"
        yield SimpleNamespace(rig=rig, address=address, supervisor=supervisor, learner=learner)


def wait_for_target(counts):
    """Until a cyclic frame brings the first drive this far, which is a tenth of the move."""
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as tap:
        tap.bind(("silc-master", 0x88A4))
        tap.settimeout(TIMEOUT)
        while True:
            frame = tap.recv(2048).ljust(32)
            command, controlword, target = struct.unpack_from("<16xB9xHi", frame)
            if (command, controlword) == (11, 0x0F) and target >= counts:
                return


def assert_it_runs_after_a_reset(folder, address):
    assert run_json("reset", address)["state"] == "idle"
    run_json("run", folder / "e.toml", "--out", folder / "c")


# The rig says "Safe" only once no drive powers its motor.


def test_a_node_that_is_killed_in_mid_move_trips_every_watchdog(tmp_path):
    with in_mid_move(tmp_path) as m:
        os.killpg(m.supervisor.pid, signal.SIGKILL)
        m.learner.kill()
        assert m.rig.next_event().startswith("Safe: drive 2 has a fault: its watchdog tripped")
        with running_node(tmp_path / "n.toml", "--virtual-time") as (address, _):
            refused = run_command("run", tmp_path / "e.toml", "--out", tmp_path / "b")
            assert (refused.returncode, refused.stderr.count("node probably died")) == (1, 6)
            assert_it_runs_after_a_reset(tmp_path, address)


def test_a_link_that_is_cut_in_mid_move_trips_every_watchdog(tmp_path):
    with in_mid_move(tmp_path) as m:
        subprocess.run(["ip", "link", "set", "silc-slaves", "down"], check=True)
        assert m.rig.next_event().startswith("Safe: drive 2 has a fault: its watchdog tripped")
        assert "silent, because it has no link" in m.learner.communicate()[1]
        subprocess.run(["ip", "link", "set", "silc-slaves", "up"], check=True)
        run_command("reset", m.address)  # the drives' own faults come to light
        while (status := run_json("status", m.address))["state"] != "fault":
            time.sleep(0.05)
        assert status["detail"].count("error 0x8130") == 6
        assert_it_runs_after_a_reset(tmp_path, m.address)


def test_a_slave_that_restarts_in_mid_move_stops_the_other_five(tmp_path):
    with in_mid_move(tmp_path) as m:
        m.rig.process.send_signal(signal.SIGRTMIN + 5)
        assert m.rig.next_event() == "Restarted: drive 5 has lost its zero"
        assert m.rig.next_event().startswith("Safe: the node disabled it")
        assert "drive 5 has restarted" in m.learner.communicate()[1]
        m.rig.process.send_signal(signal.SIGUSR2)
        assert m.rig.next_event().startswith("Homed")
        assert_it_runs_after_a_reset(tmp_path, m.address)
