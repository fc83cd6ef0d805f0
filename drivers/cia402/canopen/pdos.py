"""Choosing a CANopen drive's PDOs, and giving them their frame ids."""

import struct
from collections.abc import Mapping, Sequence

from sparse_ilc.drivers.cia402.canopen import objects as c
from sparse_ilc.drivers.cia402.profile.mapping import Field, PdoMapping, entries_of, struct_format
from sparse_ilc.drivers.cia402.profile.objects import Entry
from sparse_ilc.drivers.cia402.profile.parameters import AbortError, Parameters, as_bytes
from sparse_ilc.drivers.cia402.profile.waiting import wait_until

RPDOS, TPDOS = 0x1400, 0x1800
PDO_BYTES, _AFTER_GAPS, _MAX_PDOS = 8, 21, 512
NMT_SECONDS = 0.5  # a drive may apply an NMT command in a slow task of its own
_MAPPING, _OFF, _NO_RTR, _ON_EVERY_SYNC = 0x200, 1 << 31, 1 << 30, 1


class Pdo:
    def __init__(self, frame_id: int, fields: Sequence[Field]) -> None:
        self.frame_id, self._fields = frame_id, fields
        self.entries = entries_of(fields)
        self._layout = struct.Struct("<" + struct_format(fields))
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
            fields = slot.mapping.remap(remaining, PDO_BYTES) or slot.mapping.fields(wanted)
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
        self.mapping = PdoMapping(drive, index + _MAPPING)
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

    def turn_on(self, frame_id: int) -> None:
        if frame_id != self.frame_id:
            self._drive.write(self._id, _OFF | self._flags | frame_id)
        self._drive.write_if_present(self._id, self._flags | frame_id)
