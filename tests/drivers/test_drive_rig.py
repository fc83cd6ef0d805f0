"""The emulated drive, as the canopen package sees it from another process, and by hand."""

import struct
from contextlib import closing, contextmanager
from itertools import product
from queue import Queue

import can
import canopen
import numpy as np
import pytest

from sparse_ilc.drivers.cia402.canopen.network import Network
from sparse_ilc.plant_sim.rigs.ports import TerminalPort
from sparse_ilc.plant_sim.rigs.power import Power, after
from sparse_ilc.protocol.addresses import parse_address
from sparse_ilc.protocol.can_bus import open_bus
from support.eds import BARE, write_eds
from support.rigs import running_rig


@pytest.fixture(scope="module")
def rig():
    with running_rig("--protocol", "cia402") as running:
        yield running


@contextmanager
def master(rig):
    channel = parse_address(rig.keys["address"]).channel
    network = canopen.Network(can.Bus(channel, "slcan", sleep_after_open=0))
    network.NOTIFIER_CYCLE = 0.02
    with network.connect():
        node = network.add_node(canopen.RemoteNode(1, canopen.ObjectDictionary()))
        node.sdo.RESPONSE_TIMEOUT = 5.0
        yield node


@pytest.fixture
def remote(rig):
    with master(rig) as node:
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


def sdo(b, request):
    ((_, reply),) = b.rig.receive((0x601, bytes.fromhex(request).ljust(8, b"\0")), b.wire.now)
    return reply.hex()


def test_a_dictionary_from_a_file_is_enforced(bench, tmp_path):
    changes = {(0x6072, 0): {"high": 1000, "value": 5}, (0x60B2, 0): {"mappable": False}}
    file = write_eds(tmp_path / "a.eds", [0x603F], changes | {(0x1017, 0): {"writable": False}})
    b = bench(rig={"eds": file, "quirks": ["no-rtr"]}, connect=False)
    b.wire.wait(0.0)
    assert sdo(b, "40726000") == "4b72600005000000"
    aborts = {
        "403f6000": 0x06020000,
        "2b726000e903": 0x06090031,
        "2b1710000100": 0x06010002,
        "230316011000b260": 0x06040041,
        "2300180181010080": 0x06090030,  # without the bit that forbids remote requests
        "2f60600009": 0x06090030,  # a mode that it does not list
    }
    for request, code in aborts.items():
        assert sdo(b, request) == "80" + request[2:8] + code.to_bytes(4, "little").hex()


def test_another_master_reads_a_long_name_and_guards_the_node(tmp_path):
    eds = write_eds(tmp_path / "a.eds", **BARE)
    with eds.open("a") as file:
        file.write(
            "[1008]\nParameterName=n\nDataType=9\nAccessType=const\nDefaultValue=Servo one of many"
        )
    stage = 'simulator = {plant = "wafer", controller = "wafer"}'
    rig = 'rig = {protocol = "cia402", eds = "a.eds"}'
    (tmp_path / "rig.toml").write_text(f"sample_rate = 1000\n{stage}\n{rig}")
    with running_rig(tmp_path / "rig.toml") as running, master(running) as node:
        states = Queue()
        node.network.subscribe(0x701, lambda _, data, __: data[0] and states.put(data[0]))
        for _ in range(2):
            node.network.send_message(0x701, b"", remote=True)
        assert [states.get(timeout=10) for _ in range(2)] == [0x04, 0x84]  # stopped, and a toggle
        node.nmt.state = "PRE-OPERATIONAL"
        while (
            node.network.send_message(0x701, b"", remote=True) or states.get(timeout=10) & 0x7F == 4
        ):
            pass
        assert node.sdo.upload(0x1008, 0) == b"Servo one of many"


def test_an_nmt_command_can_be_deferred(bench):
    b = bench(rig={"quirks": ["deferred-nmt"]}, connect=False)
    b.wire.wait(0.0)
    b.rig.receive((0, b"\x01\x01"), 0.0)
    assert b.rig.receive((0x80, b""), 0.004) == []
    assert b.rig.receive((0x80, b""), 0.006)


def test_a_restart_loses_the_zero_until_the_axis_is_homed(bench):
    b = bench(plate={"zero_count": 500})
    b.place(0.001)
    b.rig.restart(0.0)
    assert (b.value(0x6064), b.rig.advance(0.0)[-1]) == (0, (0x701, b"\0"))
    b.rig.home()
    assert b.value(0x6064) == 100_500


def test_frames_that_were_read_from_a_serial_adapter_at_once_are_all_drained():
    seen = []
    with closing(TerminalPort(None)) as port:
        bus = open_bus(parse_address(port.address), [])
        network = Network(bus, 1.0, lambda frame_id, _: seen.append(frame_id))
        port.write([(0x181 + k, bytes(8)) for k in range(5)])
        assert network.receive_until(lambda: seen, 10.0)
        network.drain()
        network.close()
    assert seen == [0x181 + k for k in range(5)]
