"""The emulated drive, as the canopen package sees it from another process, and by hand."""

import struct
from itertools import product

import can
import canopen
import numpy as np
import pytest

from sparse_ilc.plant_sim.rigs.power import Power, after
from sparse_ilc.protocol.addresses import parse_address
from support.rigs import running_rig


@pytest.fixture(scope="module")
def rig():
    with running_rig("--protocol", "cia402") as running:
        yield running


@pytest.fixture
def remote(rig):
    channel = parse_address(rig.keys["address"]).channel
    network = canopen.Network(can.Bus(channel, "slcan", sleep_after_open=0))
    network.NOTIFIER_CYCLE = 0.02
    with network.connect():
        node = network.add_node(canopen.RemoteNode(1, canopen.ObjectDictionary()))
        node.sdo.RESPONSE_TIMEOUT = 5.0
        node.nmt.state = "RESET"
        yield node


def test_another_master_reads_writes_and_walks_the_state_machine(remote):
    assert remote.sdo.upload(0x1000, 0) == struct.pack("<HH", 402, 2)
    remote.sdo.download(0x6060, 0, b"\x0a")
    remote.sdo.download(0x60C2, 1, b"\x01")
    states = []
    for word in (0x0F, 0x07, 0x06, 0x07, 0x0F, 0x02, 0x0F, 0x00):
        remote.sdo.download(0x6040, 0, struct.pack("<H", word))
        states.append(remote.sdo.upload(0x6041, 0)[0] & 0x6F)
    assert states == [0x40, 0x40, 0x21, 0x23, 0x27, 0x07, 0x07, 0x40]


@pytest.mark.parametrize(
    ("index", "sub", "data", "code"),
    [
        (0x2000, 0, b"\0", 0x06020000),
        (0x1016, 9, bytes(4), 0x06090011),
        (0x6041, 0, bytes(2), 0x06010002),
        (0x6040, 0, bytes(4), 0x06070010),
        (0x1600, 0, b"\0", 0x06010000),  # its PDO is still on
        (0x1603, 1, struct.pack("<I", 0x60410010), 0x06040041),
    ],
)
def test_a_wrong_write_is_aborted(remote, index, sub, data, code):
    with pytest.raises(canopen.SdoAbortedError) as abort:
        remote.sdo.download(index, sub, data)
    assert abort.value.code == code


def test_the_controlwords_mean_what_the_profile_says():
    """Bits 7 and 3 to 0, where x is either."""
    on = Power.SWITCHED_ON
    patterns = {
        "0x110": (on, Power.READY_TO_SWITCH_ON),
        "00111": (Power.OPERATION_ENABLED, on),
        "01111": (on, Power.OPERATION_ENABLED),
        "0xx0x": (Power.OPERATION_ENABLED, Power.SWITCH_ON_DISABLED),
        "0x01x": (Power.OPERATION_ENABLED, Power.QUICK_STOP_ACTIVE),
        "1xxxx": (Power.FAULT, Power.SWITCH_ON_DISABLED),
    }
    for pattern, (before, expected) in patterns.items():
        for bits in product(*("01" if bit == "x" else bit for bit in pattern)):
            word = int(bits[0]) << 7 | int("".join(bits[1:]), 2)
            assert after(before, word, 0) is expected
    assert after(Power.FAULT, 0x80, 0x80) is Power.FAULT


def test_a_careless_host_makes_the_axis_jump_to_zero(bench):
    b = bench()
    b.place(0.001)
    b.driver.enable()
    b.driver.safe_output()
    for word in [0x06, 0x07, *[0x0F] * 200]:
        b.rig.receive((0x201, struct.pack("<Hih", word, 0, 0)), 0.0)
        b.rig.receive((0x80, b""), 0.0)
    assert abs(b.machine.reading[0]) < 1e-4


def test_a_setpoint_after_the_sync_waits_for_the_next(bench):
    b = bench("torque")
    b.driver.enable()
    b.rig.receive((0x201, struct.pack("<Hh", 0x0F, 77)), 0.0)
    assert b.drive.target_torque.value == 0
    b.rig.receive((0x80, b""), 0.0)
    assert b.drive.torque.value == 77


def test_a_drive_with_another_period_does_not_enable(bench):
    b = bench()
    for word in (0x06, 0x07, 0x0F):
        b.rig.receive((0x601, b"\x2b\x40\x60\0" + struct.pack("<I", word)), 0.0)
    assert (b.drive.power, b.machine.energised) == (Power.FAULT, False)


def test_on_its_own_clock_the_last_torque_acts_until_the_watchdog_trips(bench):
    b = bench("torque")
    b.rig._own_clock = True
    b.hold(b.driver.enable(), 1, effort=22.0)
    b.wire.wait(0.0019)
    ticks = b.machine.ticks
    b.wire.wait(0.0482)
    assert (b.drive.power, b.machine.ticks - ticks in (48, 49)) == (Power.FAULT, True)
    assert b.machine.reading == pytest.approx(0.5 * 0.049**2, rel=0.05)  # 1 m/s²
    held = b.machine.reading
    b.wire.wait(1.0)
    assert np.array_equal(b.machine.reading, held)
    assert "watchdog tripped" in b.events[-1]
