"""Choosing the PDOs that a SyncManager carries.

Theory of operation. Drives differ in what can be changed: the objects in a PDO, the choice of PDOs
(the assignment), both, or neither. One PDO that can be mapped freely is the best. Otherwise the
fixed PDOs are read, and those that add the most of the wanted objects are assigned.
"""

from collections.abc import Iterator, Sequence
from itertools import chain

from sparse_ilc.drivers.cia402.profile.mapping import Field, PdoMapping, entries_of
from sparse_ilc.drivers.cia402.profile.objects import Entry
from sparse_ilc.drivers.cia402.profile.parameters import Parameters

OUTPUTS, INPUTS = 0x1C12, 0x1C13
_FIRST_PDO = {OUTPUTS: 0x1600, INPUTS: 0x1A00}
_BLOCKS, _LONGEST_GAP = (0, 0x100), 8  # where PDOs begin; asking for all 512 would take seconds


def map_pdos(
    drive: Parameters, assignment: int, wanted: Sequence[Entry], welcome: Sequence[Entry] = ()
) -> list[Field]:
    """`assignment` is OUTPUTS or INPUTS. `welcome` objects are taken where they cost nothing."""
    count, everything = _slot(assignment, 0), [*wanted, *welcome]
    assigned = [
        drive.get(_slot(assignment, sub)) or 0 for sub in range(1, (drive.get(count) or 0) + 1)
    ]
    can_assign = drive.accepts(count, 0)
    others = _existing(drive, _FIRST_PDO[assignment]) if can_assign else ()
    found: dict[int, list[Field]] = {}
    unmapped = everything
    for index in chain(assigned, (each for each in others if each not in assigned)):
        mapping = PdoMapping(drive, index)
        remapped = mapping.remap(unmapped) if unmapped else []
        unmapped = [entry for entry in unmapped if entry not in entries_of(remapped)]
        found[index] = remapped or mapping.fields(everything)
        if can_assign and (
            set(wanted) <= set(entries_of(found[index])) or {*wanted}.isdisjoint(unmapped)
        ):
            break
    if can_assign:
        assigned = _assign(drive, assignment, _best(found, wanted))
    elif not all(found.values()):
        return []  # the size of the whole is not known
    return [field for index in assigned for field in found[index]]


def _existing(drive: Parameters, first: int) -> Iterator[int]:
    for block in _BLOCKS:
        index = last = first + block
        while index <= min(last + _LONGEST_GAP, first + block + 0xFF):
            if drive.get(Entry("a PDO's number of objects", index, 0, 1)) is not None:
                yield (last := index)
            index += 1


def _best(found: dict[int, list[Field]], wanted: Sequence[Entry]) -> list[int]:
    """Greedily. Of two PDOs that add the same, the shorter is taken."""
    chosen, missing = [], set(wanted)

    def merit(index: int) -> tuple[int, int]:
        fields = found[index]
        return len(missing & set(entries_of(fields))), -sum(size for _, size in fields)

    while found and merit(best := max(found, key=merit))[0]:
        chosen.append(best)
        missing -= set(entries_of(found[best]))
    return chosen


def _assign(drive: Parameters, assignment: int, pdos: Sequence[int]) -> list[int]:
    """Returns those that it takes: a drive may have few slots, or PDOs that exclude others."""
    count, taken = _slot(assignment, 0), list[int]()
    for index in pdos:
        sub = len(taken) + 1
        if drive.accepts(_slot(assignment, sub), index) and drive.accepts(count, sub):
            taken.append(index)
        drive.accepts(count, 0)
    drive.accepts(count, len(taken))
    return taken


def _slot(assignment: int, sub: int) -> Entry:
    return Entry("the PDO assignment", assignment, sub, 2 if sub else 1)
