"""[driver] and [rig] as users write them, and drivers from other packages."""

from pathlib import Path

import pytest

from sparse_ilc.config.node import NODE_FILE_KEYS, read_node
from sparse_ilc.config.table import Table
from support.calling import refusal
from support.wafer import SIMULATOR, write_experiment, write_node_file

ROOT = Path(__file__).parents[2]
UDP = {"name": "udp", "address": "udp://127.0.0.1:1"}
DRIVES = {
    "name": "cia402",
    "address": "can://virtual/drives?bitrate=1000000",
    "node_ids": 1,
    "mode": "position",
    "position_step": 1e-8,
    "rated_effort": 100,
}
NODE = {"address": "tcp://127.0.0.1:*"}
CLOSING = {**NODE, "controller": "wafer"}


def node_file(folder, driver, node=CLOSING, simulator=None):
    return write_node_file(folder, driver=driver, node=node, simulator=simulator)


@pytest.mark.parametrize(
    ("driver", "node", "message"),
    [
        (None, NODE, "driver is missing; add a [driver] table"),
        (
            {"name": "profinet"},
            CLOSING,
            "'profinet' is not installed; choose from cia402, ethercat, linuxcnc, udp",
        ),
        ({"name": "udp"}, CLOSING, "driver.address is missing; the udp driver needs it"),
        ({**UDP, "clok": "rig"}, CLOSING, "did you mean clock?"),
        ({**UDP, "address": "udp://rig:1"}, CLOSING, "driver.address must be"),
        ({**UDP, "inputs": 33}, CLOSING, "driver.inputs must be"),
        ({**UDP, "inputs": 2}, CLOSING, "this machine needs 2 and 2"),
        (UDP, NODE, 'node.controller is missing; name the feedback, or "none"'),
        (UDP, {**NODE, "controller": "none", "feedforward": "reference"}, "needs a loop"),
        (DRIVES, CLOSING, "node.controller has no effect, as the drive closes the loop"),
        ({**DRIVES, "node_ids": [1, 1]}, NODE, "driver.node_ids must list one id for each axis"),
        ({**DRIVES, "node_ids": [1, 2, 3]}, NODE, "would load by 116 %"),
        ({**DRIVES, "position_step": 0}, NODE, "driver.position_step must be"),
        ({**DRIVES, "sync_period": 1000}, NODE, "driver.sync_period must be true or false"),
        ({**DRIVES, "lag": -1}, NODE, "driver.lag must be a whole number"),
        ({**DRIVES, "feeds_reference": True}, NODE, "feeds_reference is not a known key"),
        ({**DRIVES, "mode": "velocity"}, NODE, "driver.mode must be"),
        (DRIVES, {"address": "can://virtual/drives?node=1"}, "give the link another bus"),
    ],
)
def test_a_mistake_in_a_driver_gets_one_line(driver, node, message, tmp_path):
    assert message in refusal("node", node_file(tmp_path, driver, node))


def test_a_real_driver_refuses_a_simulator_and_virtual_time(tmp_path):
    both = node_file(tmp_path, UDP, simulator=SIMULATOR)
    assert "keep one of them" in refusal("node", both)
    real = node_file(tmp_path, UDP)
    assert "does not wait for the node" in refusal("node", real, "--virtual-time")


@pytest.mark.parametrize(
    ("rig", "message"),
    [
        ({"protocol": "usb"}, "rig.protocol must be"),
        ({"protocol": "udp", "mode": "torque"}, "rig.mode is not a known key"),
        ({"protocol": "udp", "clock": "rig"}, "set simulator.own_clock"),
        ({"protocol": "udp", "watchdog": 0}, "rig.watchdog must be"),
        ({"protocol": "cia402", "eds": "none.eds"}, "rig.eds: "),
        ({"protocol": "cia402", "quirks": ["late"]}, 'rig.quirks must be a list of any of "sync'),
        ({"protocol": "cia402", "parameters": {"torque": 1}}, "torque is not an object"),
        ({"protocol": "cia402", "parameters": {"6073": 1}}, "names no numeric object"),
        ({"protocol": "cia402", "parameters": {"6072": -1}}, "from 0 to 65535"),
        ({"protocol": "cia402", "rated_effort": -1}, "rig.rated_effort must be"),
        ({"protocol": "cia402", "address": "tcp://127.0.0.1:1"}, "rig.address must be a bus"),
    ],
)
def test_a_mistake_in_a_rig_gets_one_line(rig, message, tmp_path):
    assert message in refusal("run", write_experiment(tmp_path, rig=rig))


@pytest.mark.parametrize("name", ["udp", "cia402", "ethercat"])
def test_the_node_files_to_deploy_are_valid(name):
    file = Table.load(ROOT / f"deploy/node-{name}.toml").allow(NODE_FILE_KEYS)
    driver = read_node(file, virtual_time=False).driver  # which reaches for no machine
    assert (driver.own_clock, driver.closes_loop) == (True, name != "udp")


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Leaves what pip would of a package with this driver."""

    def package(target):
        folder = tmp_path / "serial_lines-1.0.dist-info"
        folder.mkdir()
        (folder / "METADATA").write_text("Name: serial-lines\nVersion: 1.0\n")
        (folder / "entry_points.txt").write_text(f"[sparse_ilc.drivers]\nlines = {target}\n")
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.syspath_prepend(ROOT / "examples/serial_driver")
        return node_file(tmp_path, {"name": "lines", "port": str(tmp_path / "port")})

    return package


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ("serial_lines:SerialLines", "driver.port is too slow for this sample_rate"),
        ("serial_lines:Missing", "cannot be loaded (AttributeError"),
        ("serial_lines:Driver", "must be a subclass of Driver with all five methods"),
    ],
)
def test_a_driver_of_another_package_is_found_and_validated(install, target, message):
    assert message in refusal("node", install(target))
