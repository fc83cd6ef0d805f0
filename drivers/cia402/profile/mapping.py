"""The mapping of one PDO, which CANopen and EtherCAT keep in the same objects.

Theory of operation. Only a vendor's file says which objects can be mapped, and files can be wrong,
so the drive itself is asked: each object is written into the mapping, and a refusal means no. A
mapping that is fixed is used as it is.
"""

import math
from collections.abc import Sequence

from sparse_ilc.drivers.cia402.profile import objects as o
from sparse_ilc.drivers.cia402.profile.objects import Entry
from sparse_ilc.drivers.cia402.profile.parameters import AbortError, Parameters

_FORMATS = {1: "B", 2: "H", 4: "I", 8: "Q"}
_FIRST_OBJECT, _FIRST_TPDO_MAPPING = 0x1000, 0x1A00  # lower indices are padding; and RPDOs
# A fixed RPDO may hold these too. They must carry our values, not those of an earlier program.
_SETPOINTS = (
    *(o.CONTROLWORD, o.MODE, o.TARGET_POSITION, o.TARGET_TORQUE),
    *(o.POSITION_OFFSET, o.VELOCITY_OFFSET, o.TORQUE_OFFSET),
)

Field = tuple[Entry | bytes, int]  # an object or constant bytes, and the size in the frame


def entries_of(fields: Sequence[Field]) -> list[Entry]:
    return [content for content, _ in fields if isinstance(content, Entry)]


def struct_format(fields: Sequence[Field], constants: str = "x") -> str:
    """`constants` is the code for the constant bytes: "x" skips them, and "s" packs them."""

    def code(content: Entry | bytes, size: int) -> str:
        if not isinstance(content, Entry):
            return f"{size}{constants}"
        return _FORMATS[size].lower() if content.signed else _FORMATS[size]

    return "".join(code(*field) for field in fields)


class PdoMapping:
    def __init__(self, drive: Parameters, index: int) -> None:
        self._drive, self._is_sent = drive, index >= _FIRST_TPDO_MAPPING  # by the drive
        self._length = Entry("a PDO's number of objects", index, 0, 1)

    def remap(self, entries: Sequence[Entry], capacity: float = math.inf) -> list[Field]:
        """Map those that fit into `capacity` bytes. If there are none, it stays as it was."""
        drive, length = self._drive, self._drive.get(self._length)
        fields: list[Field] = []
        if length is None or not drive.accepts(self._length, 0):
            return fields
        first = drive.get(self._place(1))
        for entry in entries:
            free = capacity - sum(size for _, size in fields)
            for size in self._sizes_of(entry):
                if size <= free and self._takes(len(fields) + 1, entry, size):
                    fields.append((entry, size))
                    break
        if not fields and first is not None:
            drive.accepts(self._place(1), first)
        drive.accepts(self._length, len(fields) or length)
        return fields

    def fields(self, wanted: Sequence[Entry]) -> list[Field]:
        """As it stands. Empty if it cannot be used without changing an object that is not ours."""
        known = {(e.index, e.sub): e for e in (*wanted, *(() if self._is_sent else _SETPOINTS))}
        fields: list[Field] = []
        constant = width = 0  # of the other objects since the last of ours, in bits

        def end_constant() -> None:
            if size := math.ceil(width / 8):
                fields.append((constant.to_bytes(size, "little"), size))

        for sub in range(1, (self._drive.get(self._length) or 0) + 1):
            word = self._drive.get(self._place(sub)) or 0
            key, bits = (word >> 16, word >> 8 & 0xFF), word & 0xFF
            if key in known and bits / 8 in _FORMATS and not width % 8:
                end_constant()
                fields.append((known[key], bits // 8))
                constant = width = 0
            elif (value := self._present_value(key, bits)) is None:
                return []
            else:
                constant, width = constant | value % (1 << bits) << width, width + bits
        end_constant()
        return fields

    def _present_value(self, key: tuple[int, int], bits: int) -> int | None:
        """What the cycle must send to leave this object as it is."""
        if self._is_sent or key[0] < _FIRST_OBJECT:
            return 0
        return self._drive.get(Entry("an object in a fixed PDO", *key, math.ceil(bits / 8)))

    def _place(self, sub: int) -> Entry:
        return Entry("a PDO's mapping", self._length.index, sub, 4)

    def _sizes_of(self, entry: Entry) -> list[int]:
        """The standard's size, and then the drive's own if that differs."""
        try:
            own = len(self._drive.upload(entry))
        except AbortError:
            own = entry.size
        return [entry.size, *[own] * (own != entry.size and own in _FORMATS)]

    def _takes(self, sub: int, entry: Entry, size: int) -> bool:
        """Some drives check an object only when the number of objects is written."""
        drive = self._drive
        if not drive.accepts(self._place(sub), entry.index << 16 | entry.sub << 8 | 8 * size):
            return False
        accepted = drive.accepts(self._length, sub)
        drive.accepts(self._length, 0)
        return accepted
