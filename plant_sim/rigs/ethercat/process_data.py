"""The PDOs of one direction. They may change only in PRE-OP, and in the prescribed order."""

from collections.abc import Callable
from functools import partial

from sparse_ilc.plant_sim.rigs import dictionary as d
from sparse_ilc.plant_sim.rigs.dictionary import Dictionary, Variable, require

OUTPUTS, INPUTS = 0x1C12, 0x1C13
_PDOS = {OUTPUTS: range(0x1600, 0x1800), INPUTS: range(0x1A00, 0x1C00)}
_COUNT_IS_NOT_ZERO = 0x06010003
_FIRST_OBJECT = 0x1000  # lower indices are padding


class ProcessData:
    def __init__(
        self, objects: Dictionary, assignment: int, may_change: Callable[[], bool]
    ) -> None:
        self._objects, self._assignment, self._may_change = objects, assignment, may_change
        self._fields: list[tuple[Variable, int, int]] = []  # with its first bit and its width
        self.size = 0  # in bytes
        for (index, sub), variable in objects.items():
            if index == assignment or index in _PDOS[assignment]:
                check = self._validate_slot if sub else self._validate_count
                variable.validate = partial(check, index)

    def freeze(self) -> None:
        """On the way to SAFE-OP."""
        self._fields, bits = [], 0
        for pdo in self._listed(self._assignment):
            for entry in self._listed(pdo):
                if variable := self._objects.get(_key(entry)):
                    self._fields.append((variable, bits, entry & 0xFF))
                bits += entry & 0xFF
        self.size = (bits + 7) // 8

    def pack(self) -> bytes:
        whole = sum((each.value % (1 << width)) << at for each, at, width in self._fields)
        return whole.to_bytes(self.size, "little")

    def unpack(self, data: bytes) -> None:
        whole = int.from_bytes(data, "little")
        for variable, at, width in self._fields:
            value = (whole >> at) % (1 << width)
            is_negative = variable.kind.signed and value >> width - 1
            variable.value = value - (1 << width) if is_negative else value

    def _listed(self, index: int) -> list[int]:
        find = self._objects.variable
        return [find(index, sub).value for sub in range(1, find(index).value + 1)]

    def _validate_slot(self, index: int, value: int) -> None:
        require(self._may_change(), d.WRONG_STATE)
        require(not self._objects.variable(index).value, _COUNT_IS_NOT_ZERO)
        if index == self._assignment:
            is_pdo = value in _PDOS[index] and (value, 0) in self._objects
            require(is_pdo or not value, d.OUT_OF_RANGE)
        elif value >> 16 >= _FIRST_OBJECT:
            kind = self._objects.find(_key(value)).kind
            fits = kind.mappable and 8 * kind.size == value & 0xFF
            is_accessible = kind.writable if self._assignment == OUTPUTS else kind.readable
            require(fits and is_accessible, d.NOT_MAPPABLE)

    def _validate_count(self, index: int, count: int) -> None:
        require(self._may_change(), d.WRONG_STATE)
        require((index, count) in self._objects, d.TOO_HIGH)
        require(all(self._objects[index, sub + 1].value for sub in range(count)), d.OUT_OF_RANGE)


def _key(entry: int) -> tuple[int, int]:
    return entry >> 16, entry >> 8 & 0xFF
