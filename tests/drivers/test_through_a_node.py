"""Learner, node and rig, each in processes of their own."""

import os
import signal
import time
from contextlib import closing

import numpy as np
import pytest

from sparse_ilc.controller.service.client import NodeClient
from sparse_ilc.protocol.addresses import parse_address
from sparse_ilc.protocol.links import learner_link
from sparse_ilc.protocol.messages import Status
from support.calling import call_json
from support.processes import (
    read_trials,
    run_command,
    running_node,
    started,
)
from support.rigs import running_rig

LEARNING = """
sample_rate = 1000
trials = 3
model = {plant = "wafer", controller = "wafer"}
task.reference = "wafer"
learning = {method = "lasso", lam_relative = 1e-3, debias = true}
"""
STAGE = 'simulator = {plant = "wafer", controller = "wafer", noise_std = 3.873e-7%s}\n'
LIMITS = "limits = {effort = 5000.0, following_error = 5e-3, travel = [-0.01, 0.08]}\n"


def errors(result):
    return [trial["error_norm"] for trial in result["trials"]]


def demo(tmp_path, driver):
    return errors(
        call_json("demo", "--driver", driver, "--virtual-time", "--trials", "8", cwd=tmp_path)
    )


@pytest.mark.long
def test_the_udp_demo_is_the_simulators_bit_for_bit(tmp_path):
    through_udp = demo(tmp_path, "udp")
    assert through_udp == demo(tmp_path, "sim")
    assert through_udp[-1] < through_udp[0] / 100


@pytest.mark.long
def test_the_cia402_demo_cuts_the_error_a_hundredfold(tmp_path):
    first, *_, last = demo(tmp_path, "cia402")
    assert last < first / 100


@pytest.mark.long
def test_the_node_closes_the_loop_in_torque_mode(tmp_path):
    rig = 'rig = {protocol = "cia402", mode = "torque", rated_effort = 200.0}'
    (tmp_path / "e.toml").write_text(LEARNING + STAGE % "" + rig)
    first, *_, last = errors(call_json("run", "e.toml", "--virtual-time", cwd=tmp_path))
    assert (first, last < first / 100) == (pytest.approx(7.28e-3, rel=0.01), True)


@pytest.mark.long
def test_a_drive_that_limits_its_torque_ends_the_run_before_the_learner_winds_up(tmp_path):
    stage = STAGE % ", saturation = 600.0"
    (tmp_path / "e.toml").write_text(LEARNING + stage + 'rig.protocol = "cia402"')
    result = run_command("run", "e.toml", "--virtual-time", "--out", "run", cwd=tmp_path)
    assert (result.returncode, "wind up" in result.stderr) == (1, True)
    trials = read_trials(tmp_path / "run/run.sqlite")
    assert [trial["saturated_ticks"] > 0 for trial in trials] == [False, True]


def test_an_experiment_drives_the_c_example_through_a_local_node(tmp_path, c_rig):
    dt = 1e-3
    a = np.array([[1 - 4000 * dt**2, dt - 80 * dt**2], [-4000 * dt, 1 - 80 * dt]])
    np.savez(tmp_path / "p.npz", A=a, B=[dt**2, dt], C=[1, 0], D=0, dt=dt)
    (tmp_path / "e.toml").write_text(f"""
        sample_rate = 1000
        trials = 2
        model.plant = "p.npz"
        task.move = {{distance = 0.002, velocity = 0.05, acceleration = 2, lead_in = 0.01}}
        learning = {{method = "norm-optimal", w_df = 1e-8}}
        driver = {{name = "udp", address = "{c_rig}", clock = "lock-step"}}
        node = {{controller = "none", settle_timeout = 0.5}}
        limits = {{effort = 100.0, following_error = 0.01, travel = [-0.01, 0.01]}}
    """)
    first, second = errors(call_json("run", "e.toml", "--virtual-time", cwd=tmp_path))
    assert second < 1e-4 * first


@pytest.mark.parametrize("protocol", ["udp", "cia402"])
@pytest.mark.long
def test_a_node_that_is_killed_in_mid_move_is_caught_by_the_rigs_watchdog(tmp_path, protocol):
    (tmp_path / "rig.toml").write_text(f"sample_rate = 1000\n{STAGE % ''}rig.watchdog = 1.0")
    np.save(tmp_path / "slow.npy", np.linspace(0, 0.03, 1000))
    with running_rig(tmp_path / "rig.toml", "--protocol", protocol) as rig:
        controller = ', controller = "wafer"' * (protocol == "udp")
        node = f'node = {{address = "tcp://127.0.0.1:*"{controller}}}\n'
        (tmp_path / "n.toml").write_text(f"sample_rate = 1000\n{node}{LIMITS}{rig.table}")

        def experiment(address):
            text = LEARNING.replace('reference = "wafer"', 'reference = "slow.npy"')
            text = text.replace('"lasso", lam_relative = 1e-3, debias = true', '"norm-optimal"')
            (tmp_path / "e.toml").write_text(f'{text}node.address = "{address}"')
            return tmp_path / "e.toml"

        with (
            running_node(tmp_path / "n.toml") as (address, supervisor),
            started("run", experiment(address), "--out", tmp_path / "a") as learner,
        ):
            with closing(learner_link(parse_address(address))) as link:
                while NodeClient(link).operate(Status()).state != "playing":
                    assert learner.poll() is None, learner.stderr.read()
                    time.sleep(0.05)
            time.sleep(0.1)
            os.killpg(supervisor.pid, signal.SIGKILL)  # both, so that neither tells the rig
            learner.kill()
        assert rig.next_event() == "Energised"
        assert "watchdog tripped" in rig.next_event()

        with running_node(tmp_path / "n.toml", "--virtual-time") as (address, _):
            refused = run_command("run", experiment(address), "--out", tmp_path / "b")
            assert refused.returncode == 1
            assert "node probably died or stalled" in refused.stderr
            assert call_json("reset", address)["state"] == "idle"
            call_json("run", tmp_path / "e.toml", "--trials", "1", "--out", tmp_path / "c")
