"""From the scan to OP."""

import socket
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from sparse_ilc.drivers import DriverError
from sparse_ilc.drivers.cia402.ethercat.port import Port
from sparse_ilc.plant_sim import wafer6
from sparse_ilc.plant_sim.rigs.description import ObjectDescription
from sparse_ilc.plant_sim.rigs.ethercat import devices
from sparse_ilc.plant_sim.rigs.ethercat.firmware import OP, PRE_OP, Firmware
from sparse_ilc.plant_sim.rigs.power import Power
from support.ethercat import NEEDS_ETHERCAT

pytestmark = NEEDS_ETHERCAT
both_modes = pytest.mark.parametrize("mode", ["position", "torque"])


def fixed(index, *entries, size=4):
    values = [(1, len(entries)), *((size, entry) for entry in entries)]
    return {
        (index, sub): ObjectDescription(*each, writable=False) for sub, each in enumerate(values)
    }


@both_modes
@pytest.mark.parametrize("clock", ["node", "lock-step"])
def test_six_drives_behind_a_coupler_each_get_their_own_effort(bench, mode, clock):
    b = bench(mode, wafer6, clock=clock, slaves=[7, 6, 5, 4, 3, 2], connect=False)
    b.connect(serial_number=[1007, 1006, 1005, 1004, 1003, 1002])
    position = b.driver.enable()
    assert {slave.state for slave in b.slaves} == {OP}
    b.driver.exchange(np.arange(1.0, 7.0), position)
    b.sleep(1e-3)
    assert [drive.torque.value for drive in b.rig.drives] == [6, 5, 4, 3, 2, 1]
    b.driver.safe_output()
    assert {(slave.state, slave.code) for slave in b.slaves} == {(PRE_OP, 0)}
    assert (b.powers, b.driver.standing_warnings()) == ({Power.SWITCH_ON_DISABLED}, [])


def test_swapped_cables_are_refused_before_a_drive_is_set_up(bench):
    b = bench("position", wafer6, connect=False)
    b.rig.cabling = [0, 2, 1, 3, 4, 5]
    with pytest.raises(
        DriverError,
        match=r"slave 3 .* axis 1: .* is 1004, .* gives 1003. That drive is now slave 4",
    ):
        b.connect()
    assert {slave.objects[0x6007, 0].value for slave in b.slaves} == {0}


def test_cables_that_are_swapped_under_an_idle_node_are_noticed(bench):
    b = bench("position", wafer6)
    b.rig.cabling = [0, 2, 1, 3, 4, 5]
    b.driver.idle()  # each drive keeps its address, and so its axis
    b.driver.exchange(np.arange(1.0, 7.0), b.driver.enable())
    b.sleep(1e-3)
    assert [drive.torque.value for drive in b.rig.drives] == [1, 2, 3, 4, 5, 6]
    with pytest.raises(DriverError, match="Check the order of the cables"):
        b.fail_and_reset()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"serial_number": None}, "slaves 2 and 3 cannot be told apart"),
        ({"vendor_id": 2}, "its vendor_id is 0x00000000, but driver.vendor_id gives 0x00000002"),
        ({"product_code": 5}, "its product_code is 0x434C4953"),
        ({"station_alias": 9}, "its station_alias is 0, but"),
        ({"slaves": [8, 3, 4, 5, 6, 7]}, "drive 8 is missing, as the bus ends after slave 7"),
        ({"slaves": 1, "product_code": 1, "serial_number": 0}, r"coupler\) does not answer as a"),
        ({"interface": "eth9"}, "no network interface eth9, only lo, silc"),
    ],
)
def test_a_bus_that_is_not_the_files_is_refused(bench, changes, message):
    b = bench("position", wafer6, connect=False)
    with pytest.raises(DriverError, match=message):
        b.connect(**changes)
    b.connect()  # nothing was left open


def test_aliases_tell_drives_without_serial_numbers_apart(bench):
    b = bench("position", wafer6, connect=False)
    for alias, slave in enumerate(b.slaves, 11):
        slave.controller.memory[0x12] = alias
    b.connect(serial_number=None, station_alias=list(range(11, 17))).enable()
    assert b.powers == {Power.OPERATION_ENABLED}


def test_the_driver_opens_one_raw_socket_on_the_named_interface(bench):
    b = bench()
    rows = [line.split() for line in Path("/proc/thread-self/net/packet").read_text().splitlines()]
    names = sorted(socket.if_indextoname(int(row[4])) for row in rows[1:])
    assert names == ["silc-master", "silc-slaves"]
    with pytest.raises(DriverError, match="another sparse-ilc node or command is using"):
        Port(b.keys["interface"], 1.0)


def test_the_outputs_are_valid_from_the_first_frame(bench, monkeypatch):
    b = bench(objects={(0x607A, 0): {"value": 999}, (0x60B2, 0): {"value": 77}})
    b.machine.stage._position = np.array([0.04])
    b.machine.stage.brake()
    b.machine.reading = b.machine.stage.measure()
    b.rig._read_encoders()
    seen, latch = set(), Firmware.latch

    def record(slave):
        if slave.has_new_outputs:
            seen.add(slave.controller.managers[2].data[2:])
        return latch(slave)

    monkeypatch.setattr(Firmware, "latch", record)
    b.driver.enable()
    assert seen == {(4_000_000).to_bytes(4, "little") + bytes(2)}


FIXED_PDOS = {
    **fixed(0x1600, 0x60400010, 0x60600008, 0x00000004, 0x00000004, 0x607A0020, 0x60720010),
    **fixed(0x1601, 0x60B20010, 0x60710010),
    **fixed(0x1A00, 0x20000001, 0x00000007, 0x60410010, 0x60640020, 0x60770010, 0x60F40020),
    **fixed(0x1A01, 0x603F0010),
    (0x2000, 0): ObjectDescription(1, 1, writable=False),
}
FIXED_ASSIGNMENT = fixed(0x1C12, 0x1600, 0x1601, size=2) | fixed(0x1C13, 0x1A00, size=2)


@both_modes
@pytest.mark.parametrize("assignment", [{}, FIXED_ASSIGNMENT], ids=["assignable", "fixed"])
def test_a_fixed_mapping_is_used_as_it_is(bench, mode, assignment):
    b = bench(mode, objects=FIXED_PDOS | assignment)
    samples = b.hold(b.driver.enable(), 10, effort=-40.0)
    drive = b.rig.drives[0]
    assert (drive.torque_offset.value, drive.target_torque.value) == (
        (-40, 0) if mode == "position" else (0, -40)
    )
    assert (drive.max_torque.value, samples[-1].position[0] < -1e-6) == (5000, True)


def test_a_fixed_mapping_without_a_torque_offset_is_refused_with_the_way_out(bench):
    b = bench(objects=FIXED_PDOS | fixed(0x1601, 0x60710010))
    with pytest.raises(DriverError, match=r'60B2.*feedforward = "reference"'):
        b.driver.enable()
    b.connect(feeds_reference=True).enable()


def undeclared():
    managers = list(devices.generic_drive().slave.sync_managers)
    managers[2] = replace(managers[2], control=0x24)
    return {"sync_managers": tuple(managers)}


@pytest.mark.parametrize("lack", ["in the controller", "in the firmware"])
def test_a_drive_without_a_watchdog_is_never_energised(bench, lack):
    b = bench("position", wafer6, slave=undeclared() if lack == "in the firmware" else {})
    if lack == "in the firmware":
        b.slaves[4].watch = lambda now: None
    else:
        b.slaves[4].controller.has_watchdog = False
    for _ in range(2):
        with pytest.raises(DriverError, match=r"drive 6 .* watchdog.*Nothing would stop it"):
            b.driver.enable()
        b.driver.safe_output()
    assert (b.events, {slave.state for slave in b.slaves}) == ([], {PRE_OP})


def test_a_watchdog_that_is_not_declared_is_tripped_once_before_it_is_trusted(bench):
    b, codes = bench(slave=undeclared(), rig={"quirks": ["cycle-only"]}), []

    def on_leaving_op(code):
        codes.append(code)
        if code:
            b.rig.drives[0].fail(0xFF80, "it has an alarm of its own for that")

    b.slaves[0].on_leaving_op = on_leaving_op
    for _ in range(2):
        b.hold(b.driver.enable(), 5)
        b.driver.safe_output()
        b.driver.idle()
    assert codes == [0x1B, 0, 0]
    declares, cleared = b.driver.standing_warnings()
    assert ("does not declare" in declares, "0xFF80" in cleared) == (True, True)


@pytest.mark.parametrize("code", [0x2310, 0x7305])
def test_a_fault_during_that_trip_is_left_to_the_operator_if_no_watchdog_gives_it(bench, code):
    b = bench(slave=undeclared())
    b.slaves[0].on_leaving_op = lambda al_code: al_code and b.rig.drives[0].fail(code, "")
    with pytest.raises(DriverError, match=f"drive 2 (has|reports) error 0x{code:04X}"):
        b.driver.enable()
    assert b.events == []


def test_a_drive_without_a_distributed_clock_runs_with_a_warning(bench):
    b = bench(slave={"assign_activate": 0})
    position = b.driver.enable()
    ticks, began = b.machine.ticks, b.now
    b.hold(position, 100)
    assert (b.machine.ticks - ticks, b.now - began) == (100, pytest.approx(0.1))
    (warning,) = b.driver.standing_warnings()
    assert "no distributed clock" in warning


def test_a_refused_state_is_given_in_words(bench):
    b = bench()
    b.slaves[0]._dt = 5e-4
    with pytest.raises(DriverError, match=r"refused SAFE-OP.*0x0035 \(.*cycle time\).*sample_rate"):
        b.driver.enable()


def test_a_drive_that_is_not_emulated_cannot_run_in_lock_step(bench):
    b = bench(clock="lock-step", objects={(0x1018, 2): {"value": 7}}, connect=False)
    with pytest.raises(DriverError, match="cannot run in lock-step"):
        b.connect()
