"""`check-drive`, on made-up files and on a live bus."""

import signal
import tomllib

import pytest

from sparse_ilc.config.node import read_node
from sparse_ilc.config.table import Table
from sparse_ilc.plant_sim.nonidealities import NonIdealities
from sparse_ilc.plant_sim.rigs.description import ObjectDescription
from sparse_ilc.plant_sim.rigs.power import Power
from support.calling import call, call_json, refusal
from support.eds import BARE, write_eds
from support.wafer import write_node_file

LIMITS = {"effort": 800.0, "following_error": 1e-3, "travel": [-0.01, 0.07]}


def working(result):
    modes = result["drives"][0]["modes"]
    return [f"{each['mode']} {each['feedforward']}" for each in modes if each["works"]]


def node_file(folder, bench, *, only=None, node=None, **changes):
    keys = {"name": "cia402"} | bench.keys | changes
    driver = {key: value for key, value in keys.items() if not only or key in only}
    limits = None if only else LIMITS
    return write_node_file(folder, driver=driver, node=node, simulator=None, limits=limits)


def values(bench):
    return {key: variable.value for key, variable in bench.drive.slave.objects.items()}


def test_a_complete_drive_works_in_every_mode(tmp_path):
    result = call_json("check-drive", write_eds(tmp_path / "a.eds"))
    assert working(result) == ["position input", "position reference", "torque input"]
    assert result["drives"][0]["reaction"] == "raises a fault"


def test_a_bare_drive_is_described_in_words(tmp_path):
    low = {(0x6072, 0): {"value": 100}, (0x6071, 0): {"high": 1500}}
    file = write_eds(tmp_path / "a.eds", BARE["without"], BARE["objects"] | low)
    status, text, _ = call("check-drive", file)
    assert status == 0
    for words in (
        "Acme Servo 1",
        'no   position mode with feedforward = "input": the drive cannot exchange torque offset',
        "error code (0x603F)",
        "through node guarding",
        "its last torque may stay on",
        "max torque (0x6072) cuts the effort at 10 %",
        "target torque (0x6071) cuts the effort at 150 %",
        "not a test of the firmware",
    ):
        assert words in text


@pytest.mark.parametrize("drive", [{}, BARE])
def test_the_printed_table_is_a_node_file_once_it_has_limits(tmp_path, drive):
    table = call_json("check-drive", write_eds(tmp_path / "a.eds", **drive))["table"]
    file = Table({"sample_rate": 1000, "limits": LIMITS} | tomllib.loads(table), tmp_path)
    settings = read_node(file, virtual_time=False)
    assert (settings.driver.closes_loop, settings.feeds_reference) == (True, drive is BARE)


def test_a_dcf_gives_the_node_id_the_bit_rate_and_the_motor(tmp_path):
    motor = {(0x6076, 0): ObjectDescription(4, 640, configured=True)}
    more = "[DeviceComissioning]\nNodeID=0x0C\nBaudrate=500"
    table = call_json("check-drive", write_eds(tmp_path / "a.dcf", (), motor, more))["table"]
    keys = tomllib.loads(table)["driver"]
    assert (keys["node_ids"], keys["rated_effort"], keys["rated_torque"]) == ([12], [0.64], [640])
    assert keys["address"].endswith("bitrate=500000")


@pytest.mark.parametrize(
    ("drive", "message"),
    [
        ({"objects": {(0x6502, 0): {"value": 0x05}}}, "neither a cyclic position nor a cyclic"),
        ({"without": [0x1016]}, "neither a heartbeat consumer"),
        ({"objects": {(0x6064, 0): {"mappable": False}}}, "cannot exchange position actual value"),
    ],
)
def test_a_drive_that_cannot_work_is_refused_by_name(tmp_path, drive, message):
    status, text, error = call("check-drive", write_eds(tmp_path / "a.eds", **drive))
    assert (status, "[driver]" in text) == (1, False)
    assert "no mode works with Acme Servo 1" in error
    assert message in error


def test_modes_that_the_file_does_not_list_are_not_stated_as_facts(tmp_path):
    file = write_eds(tmp_path / "a.eds", objects={(0x6502, 0): {"value": None}})
    assert "inferred" in call_json("check-drive", file)["notes"][0]


def test_a_range_that_no_heartbeat_consumer_could_have_is_ignored_with_a_note(tmp_path):
    file = write_eds(tmp_path / "a.eds", objects={(0x1016, 1): {"high": 65535}})
    assert "0x1016 leaves no room" in call_json("check-drive", file)["notes"][0]


def test_a_wrong_file_or_flag_gets_one_line(tmp_path):
    sensor = write_eds(tmp_path / "a.eds", without=[0x6040])
    assert "does not describe a CiA 402 drive" in refusal("check-drive", sensor)
    assert "needs a live drive" in refusal("check-drive", sensor, "--test-watchdog")
    assert "driver is missing" in refusal("check-drive", write_node_file(tmp_path))
    udp = {"name": "udp", "address": "udp://127.0.0.1:1"}
    assert 'must be "cia402"' in refusal("check-drive", write_node_file(tmp_path, driver=udp))


@pytest.mark.parametrize("drive", [{}, BARE])
def test_a_live_check_energises_nothing_and_leaves_every_parameter(tmp_path, bench, drive):
    rig = {"without": drive.get("without", []), "quirks": ["nmt-stopped", "deferred-nmt", "no-rtr"]}
    b = bench(rig=rig, objects=drive.get("objects"), connect=False)
    before = values(b)
    result = call_json("check-drive", node_file(tmp_path, b, only=["address", "node_ids"]))
    assert working(result)[-2:] == ["position reference", "torque input"]
    assert (values(b), b.events) == (before, [])
    assert not [data for i, data in b.wire.sent if i == 0x601 and data[:3] == b"\x2b\x40\x60"]


def test_a_live_check_compares_the_drives_limits_with_the_nodes(tmp_path, bench):
    b = bench(rig={"parameters": {"6072": 100}}, connect=False)
    assert (
        "which is 100, BELOW limits.effort = 800" in call("check-drive", node_file(tmp_path, b)).out
    )


def test_a_live_check_fails_if_the_files_own_mode_does_not_work(tmp_path, bench):
    b = bench(rig={"without": [0x60B2]}, connect=False)
    status, text, error = call("check-drive", node_file(tmp_path, b))
    assert (status, 'feedforward = "reference"  #' in text) == (1, True)
    assert '"input" does not work here' in error


def test_an_energised_drive_is_not_disturbed(tmp_path, bench):
    b = bench(watchdog=5.0)
    position = b.driver.enable()
    status, _, error = call("check-drive", node_file(tmp_path, b))
    assert (status, "is energised" in error) == (1, True)
    b.hold(position)


@pytest.mark.parametrize("mode", ["position", "torque"])
def test_the_watchdog_test_times_the_reaction_and_leaves_no_fault(tmp_path, bench, mode):
    b = bench(mode, clock="node", connect=False)
    b.place(0.03)
    (test,) = call_json("check-drive", node_file(tmp_path, b), "--test-watchdog")["watchdog_test"]
    assert (test["stopped"], test["state"], test["travel"]) == (True, "fault", 0)
    assert 0.037 < test["seconds"] < 0.055
    assert b.drive.power is Power.SWITCH_ON_DISABLED


def test_the_watchdog_test_fails_a_drive_that_keeps_its_torque(tmp_path, bench):
    b = bench(rig={"without": [0x6007]}, connect=False)
    status, text, error = call("check-drive", node_file(tmp_path, b), "--test-watchdog")
    assert (status, "STILL ENABLED" in text, "drive 1 stayed enabled" in error) == (1, True, True)
    assert b.drive.power is Power.SWITCH_ON_DISABLED


def test_another_fault_neither_passes_the_watchdog_test_nor_is_cleared(tmp_path, bench):
    b = bench(rig={"without": [0x6007]}, connect=False)
    receive = b.rig.receive

    def tripping(frame, now):
        if b.drive.power is Power.OPERATION_ENABLED and frame[0] == 0x601:
            b.drive.fail(0x2310, "overcurrent")
        return receive(frame, now)

    b.rig.receive = tripping
    status, _, error = call("check-drive", node_file(tmp_path, b), "--test-watchdog")
    assert (status, b.drive.power) == (1, Power.FAULT)
    assert "inconclusive, because drive 1 has error 0x2310" in error


def test_a_sinking_load_ends_the_watchdog_test_without_blaming_the_drive(tmp_path, bench):
    load = NonIdealities(load=-200.0)
    b = bench("torque", clock="node", watchdog=0.5, nonidealities=load, connect=False)
    status, _, error = call("check-drive", node_file(tmp_path, b), "--test-watchdog")
    assert (status, "inconclusive" in error, b.machine.energised) == (1, True, False)


def test_a_signal_during_the_watchdog_test_disables_the_drive(tmp_path, bench):
    b = bench(rig={"without": [0x6007]}, connect=False)
    log = b.drive._log
    b.drive._log = lambda event: (log(event), signal.raise_signal(signal.SIGTERM))
    assert call("check-drive", node_file(tmp_path, b), "--test-watchdog").status == 1
    assert ("stays enabled" in b.events[1], b.machine.energised) == (True, False)


def test_stop_disables_drives_that_an_experiments_node_has_left_energised(tmp_path, bench):
    b = bench(rig={"without": [0x6007]})
    b.driver.enable()
    assert (call("stop", node_file(tmp_path, b)).status, b.machine.energised) == (0, False)


def test_a_slow_bus_needs_no_sample_rate_for_a_live_check(tmp_path, bench):
    bench(connect=False)
    (tmp_path / "n.toml").write_text(
        'driver = {address = "can://virtual/w?bitrate=125000", node_ids = 1}'
    )
    assert call_json("check-drive", tmp_path / "n.toml")["works"]


def test_the_watchdog_test_needs_limits_and_scaling(tmp_path, bench):
    file = node_file(tmp_path, bench(connect=False), only=["name", "address", "node_ids"])
    assert "driver.mode is missing" in refusal("check-drive", file, "--test-watchdog")


def test_reset_reaches_the_drives_of_an_experiment_with_its_own_node(tmp_path, bench):
    b = bench(connect=False)
    b.drive.fail(0x4310, "it is hot")
    status, text, _ = call("reset", node_file(tmp_path, b))
    assert (status, b.drive.power) == (0, Power.SWITCH_ON_DISABLED)
    assert "Cleared: drive 1 has error 0x4310" in text


def test_such_a_reset_does_not_clear_a_restart_that_nobody_has_seen(tmp_path, bench):
    b = bench(address=f"can://socketcan/{tmp_path.name}?bitrate=1000000")
    b.rig.restart(b.wire.now)
    status, _, error = call("reset", node_file(tmp_path, b))
    assert (status, "Home the axis again" in error) == (1, True)
    assert call("reset", node_file(tmp_path, b)).status == 0
