"""Reading a slave's EEPROM. pysoem would give zeros for a read that fails."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from sparse_ilc.drivers.base import DriverError
from sparse_ilc.drivers.cia402.ethercat import frames
from sparse_ilc.drivers.cia402.ethercat.port import Port
from sparse_ilc.drivers.cia402.profile import waiting

_OWNER, _CONTROL, _DATA = 0x0500, 0x0502, 0x0508  # registers
_MASTER, _FIRMWARE, _FORCE = 0, 1, 2
_READ, _NO_ACKNOWLEDGE, _BUSY = 0x0100, 0x2000, 0x8000
_SERIAL_NUMBER, _MAILBOX_PROTOCOLS, _CATEGORIES, _LAST_WORD = 0x0E, 0x1C, 0x40, 0x4000
_HAS_COE, _SYNC_MANAGERS, _END = 0x04, 41, 0xFFFF
_ATTEMPTS = 3


class SyncManager(NamedTuple):
    start: int
    control: int


class Eeprom:
    def __init__(self, port: Port, position: int) -> None:
        self._port, self._position = port, position

    @contextmanager
    def borrowed(self) -> Iterator[None]:
        """A slave's firmware may need it to change its state."""
        self._give_to(_FORCE, _MASTER)
        try:
            yield
        finally:
            self._give_to(_FIRMWARE)

    def serial_number(self) -> int:
        return int.from_bytes(self._words(_SERIAL_NUMBER), "little")

    def has_coe(self) -> bool:
        return bool(self._words(_MAILBOX_PROTOCOLS)[0] & _HAS_COE)

    def sync_managers(self) -> tuple[SyncManager, ...]:
        """The two that follow those of the mailbox. Each has four words."""
        address = _CATEGORIES
        while address < _LAST_WORD:
            category, size = struct.unpack("<HH", self._words(address))
            address += 2
            if category == _SYNC_MANAGERS and size >= 16:
                data = b"".join(self._words(address + word) for word in range(8, 16, 2))
                return tuple(SyncManager(*each) for each in struct.iter_unpack("<H2xB3x", data))
            if category == _END or not (category or size):
                break
            address += size
        return ()

    def _give_to(self, *owners: int) -> None:
        for owner in owners:
            self._port.ask(frames.write(self._position, _OWNER, "B", owner))

    def _words(self, address: int) -> bytes:
        """Two of them."""
        port, position = self._port, self._position
        status = data = 0

        def is_ready() -> bool:
            nonlocal status, data
            found = port.ask(frames.read(position, _CONTROL, 2), frames.read(position, _DATA, 4))
            status, data = _BUSY if found[0] is None else found[0], found[1] or 0
            return not status & _BUSY

        for _ in range(_ATTEMPTS):
            port.ask(frames.write(position, _CONTROL, "HI", _READ, address))
            if waiting.wait_until(is_ready, port.patience) and not status & _NO_ACKNOWLEDGE:
                return data.to_bytes(4, "little")
        raise DriverError(
            f"the EEPROM of slave {position} cannot be read. Switch the slave off and on again"
        )
