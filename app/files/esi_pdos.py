"""The <RxPdo> and <TxPdo> elements of an ESI file, as the objects that a drive serves for them.

Configuration tools set a drive up from these elements and the flags of <CoE>. So they are better
tested than the dictionary, and they win where the two disagree.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from xml.etree.ElementTree import Element

from sparse_ilc.files.esi_dictionary import Objects
from sparse_ilc.files.esi_values import blank
from sparse_ilc.files.esi_xml import flag, number, text_of
from sparse_ilc.plant_sim.rigs.description import Key, ObjectDescription

_MAPPINGS = {"RxPdo": range(0x1600, 0x1800), "TxPdo": range(0x1A00, 0x1C00)}
_ASSIGNMENTS = {"RxPdo": 0x1C12, "TxPdo": 0x1C13}
_FIRST_OBJECT = 0x1000  # lower indices are padding
_LEAST_SLOTS, _MAX_SLOTS = 8, 255
_LONGEST_ENTRY = 240  # in bits; a longer object continues in entries of index 0


@dataclass(frozen=True)
class PdoEntry:
    key: Key
    bits: int
    type_name: str


@dataclass(frozen=True)
class Pdo:
    index: int
    tag: str  # "RxPdo" or "TxPdo"
    entries: tuple[PdoEntry, ...]
    fixed: bool
    sync_manager: int | None  # None unless it is assigned by default


def read_pdos(owner: Element, defects: list[str]) -> list[Pdo]:
    """Those of a device or module. One that is not understood is named in `defects`."""
    pdos = []
    for element in (child for child in owner if child.tag in _MAPPINGS):
        label = f"one {element.tag}"
        try:
            index = number(element, "Index", 16)
            label = f"{element.tag} 0x{index:04X}"
            if index not in _MAPPINGS[element.tag]:
                raise ValueError("its Index is not that of a mapping object")
            entries = tuple(map(_entry, element.iterfind("Entry")))
            if sum(len(_words([entry])) for entry in entries) > _MAX_SLOTS:
                raise ValueError(f"it has more than {_MAX_SLOTS} entries")
            manager = number(element, "@Sm", 8) if text_of(element, "@Sm") else None
            pdos.append(Pdo(index, element.tag, entries, flag(element, "Fixed"), manager))
        except ValueError as error:
            defects.append(f"{label} is left out: {error}")
    return pdos


def with_pdos(dictionary: Objects, pdos: list[Pdo], coe: Element | None) -> Objects:
    """Adds mappings, assignments and mapped objects. Of two PDOs at an index, the first counts."""
    objects = dictionary | _mapped_objects(dictionary, pdos)
    unique: dict[int, Pdo] = {}
    for pdo in pdos:
        unique.setdefault(pdo.index, pdo)
    can_map = flag(coe, "PdoConfig")
    for key, kind in dictionary.items():
        if not can_map and any(key[0] in indices for indices in _MAPPINGS.values()):
            objects[key] = replace(kind, writable=False)
    for pdo in unique.values():
        writable = can_map and not pdo.fixed
        objects |= _list_object(dictionary, pdo.index, _words(pdo.entries), 4, writable)
    for tag, index in _ASSIGNMENTS.items():
        own = [pdo for pdo in unique.values() if pdo.tag == tag]
        if own or (index, 0) in dictionary:
            assigned = _assigned(own) or _listed(dictionary, index)
            objects |= _list_object(dictionary, index, assigned, 2, flag(coe, "PdoAssign"))
    return objects


def _entry(element: Element) -> PdoEntry:
    try:
        index = number(element, "Index", 16)
        key = index, number(element, "SubIndex", 8, 0) if index else 0
        return PdoEntry(key, number(element, "BitLen", 16), text_of(element, "DataType").upper())
    except ValueError as error:
        raise ValueError(f"in an entry, {error}") from None


def _words(entries: Iterable[PdoEntry]) -> list[int]:
    def words(entry: PdoEntry) -> Iterator[int]:
        address, bits = entry.key[0] << 16 | entry.key[1] << 8, entry.bits
        while bits > 0xFF:
            yield address | _LONGEST_ENTRY
            address, bits = 0, bits - _LONGEST_ENTRY
        yield address | bits

    return [word for entry in entries if entry.bits for word in words(entry)]


def _mapped_objects(dictionary: Objects, pdos: list[Pdo]) -> Objects:
    found: Objects = {}
    for pdo in pdos:
        for entry in pdo.entries:
            if entry.key[0] < _FIRST_OBJECT or not entry.bits:
                continue
            if not (kind := dictionary.get(entry.key)):
                kind = found.get(entry.key) or _implied(entry)
                kind = replace(kind, writable=kind.writable or pdo.tag == "RxPdo")
            found[entry.key] = replace(kind, mappable=True)
    for index, sub in sorted(found, reverse=True):
        if (index, 0) not in found and (index, 0) not in dictionary:
            found[index, 0] = ObjectDescription(1, sub, writable=False)
    return found


def _implied(entry: PdoEntry) -> ObjectDescription:
    kind = blank(entry.type_name, entry.bits)
    return replace(kind, writable=False, value=None if kind.size else bytes((entry.bits + 7) // 8))


def _assigned(pdos: list[Pdo]) -> list[int]:
    """Those of the first SyncManager. A later one has an assignment object of its own."""
    managers = [pdo.sync_manager for pdo in pdos if pdo.sync_manager is not None]
    first = min(managers, default=-1)
    return [pdo.index for pdo in pdos if pdo.sync_manager == first][:_MAX_SLOTS]


def _listed(dictionary: Objects, index: int) -> list[int]:
    def value(sub: int) -> int:
        kind = dictionary.get((index, sub))
        return kind.value % 0x10000 if kind and isinstance(kind.value, int) else 0

    return list(filter(None, map(value, range(1, min(value(0), _MAX_SLOTS) + 1))))


def _list_object(
    dictionary: Objects, index: int, values: list[int], size: int, writable: bool
) -> Objects:
    """A count at sub-index 0, and the slots that it counts."""
    described = next((sub for sub in range(_MAX_SLOTS, 0, -1) if (index, sub) in dictionary), 0)
    slots = max(len(values), described or _LEAST_SLOTS * writable)
    objects = {(index, 0): ObjectDescription(1, len(values), writable=writable, high=slots)}
    for sub, value in enumerate(values + [0] * (slots - len(values)), 1):
        objects[index, sub] = ObjectDescription(size, value, writable=writable)
    return objects
