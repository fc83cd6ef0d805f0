"""Mapping objects into a drive's PDOs.

Theory of operation. Only an EDS file says which objects can be mapped, and files can be wrong, so
the drive itself is asked: each object is written into a mapping, and a refusal means no. A PDO
whose mapping is fixed is used as it is, if it holds something that is needed.
"""

import struct
from collections.abc import Mapping, Sequence

from sparse_ilc.drivers.cia402.canopen import objects as c
from sparse_ilc.drivers.cia402.profile import objects as o
from sparse_ilc.drivers.cia402.profile.objects import Entry
from sparse_ilc.drivers.cia402.profile.parameters import AbortError, Parameters, as_bytes
from sparse_ilc.drivers.cia402.profile.waiting import wait_until

RPDOS, TPDOS = 0x1400, 0x1800
PDO_BYTES, _AFTER_GAPS, _MAX_PDOS = 8, 21, 512
NMT_SECONDS = 0.5  # a drive may apply an NMT command in a slow task of its own
_MAPPING, _OFF, _NO_RTR, _ON_EVERY_SYNC = 0x200, 1 << 31, 1 << 30, 1
_FORMATS = {1: "B", 2: "H", 4: "I", 8: "Q"}
_FIRST_OBJECT = 0x1000  # lower indices are padding
# A fixed RPDO may hold these too. They must carry our values, not those of an earlier program.
_SETPOINTS = (
    *(o.CONTROLWORD, o.MODE, o.TARGET_POSITION, o.TARGET_TORQUE),
    *(o.POSITION_OFFSET, o.VELOCITY_OFFSET, o.TORQUE_OFFSET),
)

Field = tuple[Entry | bytes, int]  # an object or constant bytes, and the size in the frame


class Pdo:
    def __init__(self, frame_id: int, fields: Sequence[Field]) -> None:
        self.frame_id, self._fields = frame_id, fields
        self.entries = [content for content, _ in fields if isinstance(content, Entry)]
        self._layout = struct.Struct("<" + "".join(_format(*field) for field in fields))
        self.size = self._layout.size

    def pack(self, values: Mapping[Entry, int]) -> bytes:
        return b"".join(
            [
                as_bytes(values.get(content, 0), size) if isinstance(content, Entry) else content
                for content, size in self._fields
            ]
        )

    def unpack(self, data: bytes, values: dict[Entry, int]) -> None:
        values.update(zip(self.entries, self._layout.unpack_from(data), strict=True))


def _format(content: Entry | bytes, size: int) -> str:
    if not isinstance(content, Entry):
        return f"{size}x"
    return _FORMATS[size].lower() if content.signed else _FORMATS[size]


def packed_sizes(entries: Sequence[Entry]) -> list[int]:
    """The sizes of the PDOs for these objects, on a drive that can map them freely."""
    sizes = [0]
    for entry in entries:
        if sizes[-1] + entry.size > PDO_BYTES:
            sizes.append(0)
        sizes[-1] += entry.size
    return sizes


def map_pdos(drive: Parameters, first: int, wanted: Sequence[Entry]) -> list[Pdo]:
    """`first` is RPDOS or TPDOS. Unused PDOs stay off, or they would load the bus."""
    ids = [base + drive.node for base in (c.RPDO_IDS if first == RPDOS else c.TPDO_IDS)]
    used: dict[_Slot, list[Field]] = {}

    def carried(*, without: _Slot | None = None) -> set[Entry | bytes]:
        return {content for slot in used if slot is not without for content, _ in used[slot]}

    for slot in _turn_off(drive, first, ids):
        remaining = [entry for entry in wanted if entry not in carried()]
        if remaining and slot.prepare():
            fields = slot.remap(remaining) or slot.fixed_fields(wanted)
            if any(content in remaining for content, _ in fields):
                used[slot] = fields
    for slot in list(used):  # a later fixed PDO may repeat all of an earlier one
        if carried(without=slot) >= carried() & set(wanted):
            del used[slot]
    pdos = []
    for slot, fields in used.items():  # those beyond the fourth borrow an id that is free
        own = slot.frame_id if slot.frame_id in ids else next(iter(ids), None)
        if own:
            ids.remove(own)
            slot.turn_on(own)
            pdos.append(Pdo(own, fields))
    return pdos


def _turn_off(drive: Parameters, first: int, ids: list[int]) -> list["_Slot"]:
    """Returns the PDOs that exist. The profile numbers some of them from 21, after a gap."""
    slots: list[_Slot] = []
    for number in range(_MAX_PDOS):
        slot = _Slot(drive, first + number, ids[min(number, len(ids) - 1)])
        if slot.turn_off(patience=0.0 if slots or first == TPDOS else NMT_SECONDS):
            slots.append(slot)
        elif number >= _AFTER_GAPS:
            break
    return slots


class _Slot:
    """The communication and mapping parameters of one PDO."""

    def __init__(self, drive: Parameters, index: int, frame_id: int) -> None:
        self._drive, self._index, self.frame_id = drive, index, frame_id
        self._is_sent = index >= TPDOS  # by the drive
        self._id = Entry("a PDO's COB-ID", index, 1, 4)
        self._length = Entry("a PDO's number of objects", index + _MAPPING, 0, 1)
        self._flags = 0

    def turn_off(self, patience: float) -> bool:
        """Whether the PDO exists. While it is on, only that one bit of its id may change."""
        drive, old = self._drive, self._drive.get(self._id)
        if old is None:
            return False
        self._flags = old & _NO_RTR  # a drive that cannot answer remote frames insists on it

        def is_settled() -> bool:
            try:
                drive.write(self._id, old | _OFF)
            except AbortError as refusal:
                return refusal.is_for_good
            return True

        wait_until(is_settled, patience, pause=0.005)
        return True

    def prepare(self) -> bool:
        """Give it its id and make it synchronous. False if it cannot be used."""
        drive, index = self._drive, self._index
        present = drive.read(self._id)
        if present & _OFF:
            if not drive.accepts(self._id, _OFF | self._flags | self.frame_id):
                return False
        elif present & ~_NO_RTR != self.frame_id:
            return False
        synchronous = drive.accepts(Entry("a PDO's transmission type", index, 2, 1), _ON_EVERY_SYNC)
        if self._is_sent:  # some drives apply these to synchronous PDOs too
            drive.accepts(Entry("a PDO's inhibit time", index, 3, 2), 0)
            drive.accepts(Entry("a PDO's event timer", index, 5, 2), 0)
        return synchronous or not self._is_sent

    def remap(self, entries: Sequence[Entry]) -> list[Field]:
        """Map those that fit. If there are none, the mapping stays as it was."""
        drive, length = self._drive, self._drive.get(self._length)
        fields: list[Field] = []
        if not drive.accepts(self._length, 0):
            return fields
        first = drive.get(self._place(1))
        for entry in entries:
            free = PDO_BYTES - sum(size for _, size in fields)
            for size in self._sizes_of(entry):
                if size <= free and self._takes(len(fields) + 1, entry, size):
                    fields.append((entry, size))
                    break
        if not fields and first is not None:
            drive.accepts(self._place(1), first)
        drive.accepts(self._length, len(fields) or length or 0)
        return fields

    def fixed_fields(self, wanted: Sequence[Entry]) -> list[Field]:
        known = {(e.index, e.sub): e for e in (*wanted, *(() if self._is_sent else _SETPOINTS))}
        fields: list[Field] = []
        for sub in range(1, (self._drive.get(self._length) or 0) + 1):
            value = self._drive.get(self._place(sub)) or 0
            key, (size, bits) = (value >> 16, value >> 8 & 0xFF), divmod(value & 0xFF, 8)
            if bits:
                return []
            if key in known and size in _FORMATS:
                fields.append((known[key], size))
            elif self._is_sent or key[0] < _FIRST_OBJECT:
                fields.append((bytes(size), size))
            else:  # the cycle must leave this object as it is
                try:
                    present = self._drive.upload(Entry("an object in a fixed PDO", *key, size))
                except AbortError:
                    return []
                fields.append((present[:size].ljust(size, b"\0"), size))
        return fields

    def turn_on(self, frame_id: int) -> None:
        if frame_id != self.frame_id:
            self._drive.write(self._id, _OFF | self._flags | frame_id)
        self._drive.write_if_present(self._id, self._flags | frame_id)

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
