"""The emulated slaves are strict. Frames and pysoem's own ways drive them here, not our driver."""

import struct
from contextlib import closing

import pysoem
import pytest

from sparse_ilc.plant_sim.rigs.power import Power
from support.ethercat import NEEDS_ETHERCAT, inside
from support.ethercat_bench import ethercat_rig
from support.rigs import running_rig

APRD, APWR, BRD, LWR = 1, 2, 7, 11
INIT, PRE_OP, BOOT, SAFE_OP, OP, ERROR = 1, 2, 3, 4, 8, 0x10
MAILBOXES = struct.pack("<HHBxBxHHBxBx", 0x1000, 128, 0x26, 1, 0x1080, 128, 0x22, 1)
OUTPUTS = struct.pack("<Hi", 0, 0)


def needs_ethercat(test):
    for mark in NEEDS_ETHERCAT:
        test = mark(test)
    return test


def frame_of(command, address, data):
    datagram = struct.pack("<BxIH2x", command, address, len(data)) + data + bytes(2)
    return bytes(12) + b"\x88\xa4" + struct.pack("<H", 0x1000 | len(datagram)) + datagram


class Master:
    """For the one drive, at position 2."""

    def __init__(self, state=INIT):
        self.events, self.now = [], 10.0
        self.rig = ethercat_rig(self.events)
        if state >= PRE_OP:
            self.write(0x800, MAILBOXES)
            self.request(PRE_OP)
        if state >= SAFE_OP:
            self.set_up()
            self.request(SAFE_OP)
        if state == OP:
            self.send(LWR, 0, OUTPUTS)
            self.request(OP)
        assert self.status() == (state, 0)

    def send(self, command, address, data):
        (reply,) = self.rig.receive(frame_of(command, address, data), self.now)
        return reply[26:-2], int.from_bytes(reply[-2:], "little")

    def write(self, register, data):
        return self.send(APWR, register << 16 | 0xFFFF, data)[1]

    def read(self, register, size):
        return self.send(APRD, register << 16 | 0xFFFF, bytes(size))

    def status(self):
        return struct.unpack("<H2xH", self.read(0x130, 6)[0])

    def request(self, state):
        self.write(0x120, bytes([state, 0]))
        return self.status()

    def set_up(self, outputs=6, inputs=6, start=0x1100):
        self.write(
            0x810, struct.pack("<HHBxBxHHBxBx", start, outputs, 0x64, 1, 0x1400, inputs, 0x20, 1)
        )
        self.write(0x600, struct.pack("<IHxBHxBB3x", 0, outputs, 7, start, 2, 1))

    def start_sync0(self, period=1_000_000, after=1_000_000):
        time = int.from_bytes(self.read(0x910, 8)[0], "little")
        self.write(0x9A0, struct.pack("<I", period))
        self.write(0x990, struct.pack("<Q", time + after))
        self.write(0x981, b"\x03")

    def download(self, index, sub, value, size):
        """The abort code, or 0."""
        sdo = struct.pack("<HBHBI", 0x2000, 0x23 | (4 - size) << 2, index, sub, value)
        assert self.write(0x1000, (struct.pack("<H3xB", 10, 3) + sdo).ljust(128, b"\0")) == 1
        return struct.unpack_from("<I", self.read(0x1080, 128)[0], 12)[0]


@pytest.mark.parametrize(
    ("state", "wanted", "code"),
    [
        (INIT, SAFE_OP, 0x11),
        (INIT, OP, 0x11),
        (PRE_OP, OP, 0x11),
        (PRE_OP, BOOT, 0x11),
        (INIT, BOOT, 0x13),
        (PRE_OP, 6, 0x12),
        (INIT, PRE_OP, 0x16),  # without mailboxes
        (PRE_OP, SAFE_OP, 0x1D),  # without SyncManagers
        (SAFE_OP, OP, 0x19),  # without outputs
    ],
)
def test_a_state_that_is_skipped_or_not_prepared_is_refused(state, wanted, code):
    assert Master(state).request(wanted) == (state | ERROR, code)


@pytest.mark.parametrize(
    ("keys", "code"), [({"outputs": 8}, 0x1D), ({"start": 0x1200}, 0x1D), ({"inputs": 4}, 0x1E)]
)
def test_sync_managers_must_fit_the_mapping(keys, code):
    master = Master(PRE_OP)
    master.set_up(**keys)
    assert master.request(SAFE_OP) == (PRE_OP | ERROR, code)


def test_an_error_stays_until_it_is_acknowledged():
    master = Master(PRE_OP)
    master.request(OP)
    master.set_up()
    assert master.request(SAFE_OP) == (PRE_OP | ERROR, 0x11)
    assert master.request(SAFE_OP | ERROR) == (SAFE_OP, 0)


def test_sync0_must_be_on_if_it_is_chosen_and_must_have_the_rigs_period():
    master = Master(PRE_OP)
    master.set_up()
    master.download(0x1C32, 1, 2, 2)
    assert master.request(SAFE_OP) == (PRE_OP | ERROR, 0x30)
    master.start_sync0(period=500_000)
    assert master.request(SAFE_OP | ERROR) == (PRE_OP | ERROR, 0x35)


@pytest.mark.parametrize(("after", "status"), [(10**6, (OP, 0)), (-1, (SAFE_OP | ERROR, 0x2D))])
def test_a_start_time_that_has_passed_never_comes(after, status):
    master = Master(PRE_OP)
    master.set_up()
    master.start_sync0(after=after)
    master.request(SAFE_OP)
    master.now += 0.01
    master.send(LWR, 0, OUTPUTS)
    assert master.request(OP) == status


@pytest.mark.parametrize(
    ("state", "writes", "code"),
    [
        (SAFE_OP, [(0x1600, 0, 0, 1)], 0x08000022),
        (SAFE_OP, [(0x1C12, 0, 0, 1)], 0x08000022),
        (PRE_OP, [(0x1600, 1, 0x60710010, 4)], 0x06010003),
        (PRE_OP, [(0x1600, 0, 0, 1), (0x1600, 1, 0x60410010, 4)], 0x06040041),  # an input
        (PRE_OP, [(0x1600, 0, 0, 1), (0x1600, 1, 0x60710020, 4)], 0x06040041),  # too wide
        (PRE_OP, [(0x1600, 0, 0, 1), (0x1600, 1, 0x55550010, 4)], 0x06020000),
        (PRE_OP, [(0x1600, 0, 3, 1)], 0x06090030),  # an empty slot
        (PRE_OP, [(0x1C12, 0, 0, 1), (0x1C12, 1, 0x1A00, 2)], 0x06090030),
        (PRE_OP, [(0x6060, 0, 8, 2)], 0x06070010),
    ],
)
def test_a_mapping_changes_only_as_prescribed(state, writes, code):
    master = Master(state)
    assert [master.download(*each) for each in writes] == [0] * (len(writes) - 1) + [code]


def test_outputs_count_only_from_safe_op_and_act_only_in_op():
    master, shutdown = Master(PRE_OP), struct.pack("<Hi", 6, 0)
    master.set_up()
    seen = []
    for state in (PRE_OP, SAFE_OP, OP):
        master.request(state)
        seen.append((master.send(LWR, 0, shutdown)[1], master.rig.drives[0].power))
    off = Power.SWITCH_ON_DISABLED
    assert seen == [(0, off), (1, off), (1, Power.READY_TO_SWITCH_ON)]


@pytest.mark.parametrize(("steps", "seconds"), [(None, 0.1), (200, 0.02)])
def test_the_watchdog_trips_and_only_outputs_feed_it(steps, seconds):
    master = Master(OP)
    if steps:
        master.write(0x420, struct.pack("<H", steps))
    master.download(0x6060, 0, 10, 1)
    master.download(0x60C2, 1, 1, 1)
    for word in (6, 7, 15):
        master.send(LWR, 0, struct.pack("<Hi", word, 0))
    master.now += 0.99 * seconds
    assert (master.status(), master.rig.machine.energised) == ((OP, 0), True)
    master.now += 0.02 * seconds
    assert (master.status(), master.rig.machine.energised) == ((SAFE_OP | ERROR, 0x1B), False)


def test_an_empty_mailbox_and_a_read_only_register_do_not_count():
    master = Master(PRE_OP)
    assert (master.read(0x1080, 128)[1], master.write(0x130, b"\x08\0")) == (0, 0)
    assert master.send(BRD, 0x130 << 16, bytes(2)) == (bytes([INIT | PRE_OP, 0]), 2)


def test_a_frame_that_is_cut_short_does_not_return():
    master, frame = Master(), frame_of(BRD, 0, bytes(2))
    assert [master.rig.receive(frame[:size], 0.0) for size in range(len(frame))] == [[]] * 30


@needs_ethercat
def test_pysoems_own_mapping_and_cycle_move_the_stage():
    with running_rig("--protocol", "ethercat") as rig, inside(rig.namespace):
        timeouts = pysoem.settings.timeouts
        timeouts.ret = timeouts.safe = timeouts.eeprom = timeouts.tx_mailbox = 1_000_000
        with closing(pysoem.Master()) as master:
            master.open(rig.keys["interface"])
            assert master.config_init() == 2
            drive = master.slaves[1]
            assert master.state_check(PRE_OP, 5_000_000) == PRE_OP
            assert (drive.name, drive.sdo_read(0x1008, 0)) == ("Emulated drive", b"Emulated drive")
            drive.sdo_write(0x6060, 0, b"\x08")
            drive.sdo_write(0x60C2, 1, b"\x01")
            drive.set_watchdog("processdata", 5000)
            assert (master.config_map(), master.config_dc()) == (12, True)
            assert master.state_check(SAFE_OP, 5_000_000) == SAFE_OP

            def cycle(word, target=0):
                drive.output = struct.pack("<Hi", word, target)
                master.send_processdata()
                assert master.receive_processdata(1_000_000) == master.expected_wkc == 3
                return struct.unpack("<Hi", drive.input)

            cycle(0)
            master.state = OP
            master.write_state()
            assert master.state_check(OP, 5_000_000) == OP
            cycle(6), cycle(7)
            status, position = [cycle(15, 5000) for _ in range(1500)][-1]
    assert (status & 0x6F, position) == (0x27, pytest.approx(5000, abs=300))
