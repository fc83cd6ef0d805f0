"""An EtherCAT slave controller (ESC): its registers, its memory, and its watchdog.

Theory of operation. The master reads and writes one block of memory. Most registers are plain bytes
in it. Those that depend on the time are brought up to date before a read, and those that start
something act after a write. The firmware sees what has happened through the SyncManagers and
`request`.
"""

import math
import struct

from sparse_ilc.plant_sim.rigs.ethercat import sync_manager
from sparse_ilc.plant_sim.rigs.ethercat.clock import DistributedClock
from sparse_ilc.plant_sim.rigs.ethercat.sync_manager import SyncManager

INIT = 1
HOP_SECONDS = 5e-7  # from one slave to the next
_FEATURES, _ADDRESS, _DL_STATUS, _AL_CONTROL, _AL_STATUS = 0x0008, 0x0010, 0x0110, 0x0120, 0x0130
_DIVIDER, _WATCHDOG_TIME, _WATCHDOG_STATUS = 0x0400, 0x0420, 0x0440
_EEPROM_OWNER, _EEPROM_COMMAND, _EEPROM_DATA = 0x0500, 0x0503, 0x0508
_FMMUS, _SYNC_MANAGERS, _RAM = 0x0600, sync_manager.FIRST, 0x1000
_PORT_TIMES, _SYSTEM_TIME, _RECEIVE_TIME, _OFFSET, _DIFFERENCE = 0x900, 0x910, 0x918, 0x920, 0x92C
_ACTIVATION, _START_TIME, _CYCLE_TIME = 0x0981, 0x0990, 0x09A0
_READ_EEPROM, _EEPROM_REFUSED, _SYNC0_ON = 1, 0x20, 0x03
_LAST_PORT, _BOTH_PORTS = 0x5611, 0x5A31  # DL status: the links, and the loops that are closed
_FMMU = struct.Struct("<IHxxHxBB3x")  # whole bytes only

# First address and size.
_PLAIN = {_ADDRESS: 2, 0x100: 4, _AL_CONTROL: 2, 0x200: 2, 0x300: 20, _EEPROM_OWNER: 1, 0x502: 14}
_WATCHDOGS = {_DIVIDER: 2, 0x0410: 2, _WATCHDOG_TIME: 2}
_CLOCKS = {_PORT_TIMES: 4, _SYSTEM_TIME: 8, _OFFSET: 12, 0x930: 6, 0x980: 2, 0x990: 8, 0x9A0: 10}


class SlaveController:
    def __init__(self, eeprom: bytes, clock: DistributedClock | None) -> None:
        self.memory, self.clock, self._eeprom = bytearray(0x10000), clock, eeprom
        self.managers = [SyncManager(self.memory, n) for n in range(sync_manager.COUNT)]
        self.address = self.hops_ahead = 0
        self.request: int | None = None  # AL control, until the firmware takes it
        self.has_watchdog = True
        self.watchdog_due = math.inf
        self._fmmus: list[tuple[int, int, int, int]] = []
        self._writable = {
            *(first + i for first, size in (_PLAIN | _WATCHDOGS).items() for i in range(size)),
            *(first + i for first, size in _CLOCKS.items() for i in range(size) if clock),
            *range(_FMMUS, _FMMUS + 8 * _FMMU.size),
            *(_SYNC_MANAGERS + i for i in range(8 * sync_manager.COUNT) if i % 8 not in (5, 7)),
        }
        self.memory[:8] = bytes([0x11, 0, 0, 0, 8, sync_manager.COUNT, 60, 0x0F])
        self.memory[_FEATURES] = (0x04 | 0x08 * (clock.wrap > 2**32)) if clock else 0
        self._put(_DIVIDER, "H", 2498)  # steps of 100 µs
        self._put(_WATCHDOG_TIME, "H", 1000)
        self.show_state(INIT, 0)

    def show_state(self, status: int, code: int) -> None:
        self._put(_AL_STATUS, "H2xH", status, code)

    def connect(self, hops_ahead: int) -> None:
        """`hops_ahead` is the number of slaves behind this one."""
        self.hops_ahead = hops_ahead
        self._put(_DL_STATUS, "H", _BOTH_PORTS if hops_ahead else _LAST_PORT)

    def read(self, address: int, size: int, now: float) -> bytes | None:
        """None if the access is refused, and so does not count."""
        end = address + size
        if address >= _RAM:
            if not self._admits(address, size, now, writes=False):
                return None
        elif address <= _WATCHDOG_STATUS < end:
            self.memory[_WATCHDOG_STATUS] = now < self.watchdog_due < math.inf
        elif _PORT_TIMES <= address < _PORT_TIMES + 0x100:
            if not (clock := self.clock):
                return None
            self._put(_SYSTEM_TIME, "Q", (clock.system(now) - clock.delay) % clock.wrap)
            self._put(_DIFFERENCE, "I", min(abs(clock.difference), 2**31 - 1))
            self.memory[_DIFFERENCE + 3] |= 0x80 * (clock.difference < 0)
        return bytes(self.memory[address:end])

    def write(self, address: int, data: bytes, now: float) -> bool:
        if address >= _RAM:
            if admitted := self._admits(address, len(data), now, writes=True):
                self.memory[address : address + len(data)] = data
            return admitted
        span = range(address, address + len(data))
        written = [at for at in span if at in self._writable]
        for at in written:
            self.memory[at] = data[at - address]
        if written:
            self._act(span, now)
        return bool(written)

    def exchange(self, logical: int, data: bytearray, kinds: int, now: float) -> int:
        """Through the FMMUs. `kinds` and the result have bit 0 for reads and bit 1 for writes."""
        done, arrived = 0, bytes(data)
        for start, size, physical, kind in self._fmmus:
            first, end = max(start - logical, 0), min(start + size - logical, len(data))
            if first >= end:
                continue
            at = physical + logical + first - start
            if kind & kinds & 2 and self.write(at, arrived[first:end], now):
                done |= 2
            if kind & kinds & 1 and (value := self.read(at, end - first, now)):
                data[first:end] = value
                done |= 1
        return done

    def _admits(self, address: int, size: int, now: float, *, writes: bool) -> bool:
        for manager in self.managers:
            if manager.is_enabled and address < manager.end and manager.start < address + size:
                admitted = manager.admits(address, size, writes=writes)
                if admitted and writes and manager.is_written and manager.triggers_watchdog:
                    self._feed_watchdog(now)
                return admitted
        return address + size <= len(self.memory)

    def _feed_watchdog(self, now: float) -> None:
        seconds = 40e-9 * (self._get(_DIVIDER, "H") + 2) * self._get(_WATCHDOG_TIME, "H")
        self.watchdog_due = now + seconds if seconds and self.has_watchdog else math.inf

    def _act(self, span: range, now: float) -> None:
        self.address = self._get(_ADDRESS, "H")
        if _AL_CONTROL in span:
            self.request = self.memory[_AL_CONTROL]
        if _EEPROM_COMMAND in span:
            self._serve_eeprom()
        if _FMMUS <= span.start < _FMMUS + 0x100:
            rows = _FMMU.iter_unpack(self.memory[_FMMUS : _FMMUS + 8 * _FMMU.size])
            self._fmmus = [row[:4] for row in rows if row[4] & 1]
        if _SYNC_MANAGERS <= span.start < _PORT_TIMES:
            for manager in self.managers:
                manager.reload()
        if self.clock and span.start >= _PORT_TIMES:
            self._set_clock(self.clock, span, now)

    def _serve_eeprom(self) -> None:
        """It can be read, and only while it belongs to the master."""
        command, at = self.memory[_EEPROM_COMMAND] & 7, 2 * self._get(_EEPROM_COMMAND + 1, "H")
        works = command == _READ_EEPROM and not self.memory[_EEPROM_OWNER] & 1
        self._put(_EEPROM_COMMAND - 1, "BB", 0, _EEPROM_REFUSED * bool(command and not works))
        if works:
            self._put(_EEPROM_DATA, "4s", self._eeprom[at : at + 4].ljust(4, b"\xff"))

    def _set_clock(self, clock: DistributedClock, span: range, now: float) -> None:
        if _PORT_TIMES in span:
            passing, returning = (
                clock.local(now + 2 * HOP_SECONDS * n) for n in (0, self.hops_ahead)
            )
            self._put(_PORT_TIMES, "II", passing % 2**32, returning % 2**32)
            self._put(_RECEIVE_TIME, "Q", passing % clock.wrap)
        clock.offset, clock.delay = self._get(_OFFSET, "Q"), self._get(_OFFSET + 8, "I")
        if _SYSTEM_TIME in span:
            clock.compare(self._get(_SYSTEM_TIME, "I"), now)
        if _ACTIVATION in span:
            clock.stop()
            if self.memory[_ACTIVATION] & _SYNC0_ON == _SYNC0_ON:
                clock.start(self._get(_START_TIME, "Q"), self._get(_CYCLE_TIME, "I"), now)

    def _get(self, address: int, layout: str) -> int:
        return int(struct.unpack_from(f"<{layout}", self.memory, address)[0])

    def _put(self, address: int, layout: str, *values: int | bytes) -> None:
        struct.pack_into(f"<{layout}", self.memory, address, *values)
