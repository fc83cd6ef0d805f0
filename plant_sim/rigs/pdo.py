"""A process data object. Its mapping may change only in the order that CiA 301 prescribes."""

from collections.abc import Callable

from sparse_ilc.plant_sim.rigs import dictionary as d
from sparse_ilc.plant_sim.rigs.dictionary import Dictionary, Variable, require

INVALID = 1 << 31
ASYNCHRONOUS = 255


class Pdo:
    def __init__(
        self,
        objects: Dictionary,
        index: int,
        frame_id: int,
        mapping: list[int],
        operational: Callable[[], bool],
    ) -> None:
        self._objects, self._operational = objects, operational
        self._received = index < 0x1800
        self.id = objects[index, 1] = Variable(4, frame_id, validate=self._validate_id)
        self.type = objects[index, 2] = Variable(1, ASYNCHRONOUS, validate=self._require_disabled)
        objects[index, 0] = Variable(1, 2, writable=False)
        self._count = objects[index + 0x200, 0] = Variable(
            1, len(mapping), validate=self._validate_count
        )
        self._slots = [
            Variable(4, v, validate=self._validate_slot) for v in mapping + [0] * (8 - len(mapping))
        ]
        objects.update({(index + 0x200, sub): slot for sub, slot in enumerate(self._slots, 1)})
        self.variables = self._mapped(len(mapping))

    @property
    def valid(self) -> bool:
        return not self.id.value & INVALID

    @property
    def synchronous(self) -> bool:
        return self.type.value <= 240

    @property
    def size(self) -> int:
        return sum(variable.size for variable in self.variables)

    def pack(self) -> bytes:
        return b"".join([variable.to_bytes() for variable in self.variables])

    def unpack(self, data: bytes) -> None:
        for variable in self.variables:
            variable.value, data = variable.parse(data), data[variable.size :]

    def _mapped(self, count: int) -> list[Variable]:
        return [self._variable(slot.value) for slot in self._slots[:count]]

    def _variable(self, entry: int) -> Variable:
        variable = self._objects.get((entry >> 16, entry >> 8 & 0xFF))
        if variable is None:
            raise d.SdoAbortError(d.NO_OBJECT)
        fits = variable.mappable and 8 * variable.size == entry & 0xFF
        require(fits and (variable.writable or not self._received), d.NOT_MAPPABLE)
        return variable

    def _validate_id(self, value: int) -> None:
        require(not self._operational(), d.WRONG_STATE)
        require(not self.valid or bool(value & INVALID) or value == self.id.value, d.OUT_OF_RANGE)

    def _require_disabled(self, _: int) -> None:
        require(not self.valid, d.WRONG_STATE)

    def _validate_slot(self, entry: int) -> None:
        require(not self.valid and not self._count.value, d.UNSUPPORTED_ACCESS)
        if entry:
            self._variable(entry)

    def _validate_count(self, count: int) -> None:
        require(not self.valid, d.UNSUPPORTED_ACCESS)
        require(count <= len(self._slots), d.OUT_OF_RANGE)
        variables = self._mapped(count)
        require(sum(variable.size for variable in variables) <= 8, d.PDO_TOO_LONG)
        self.variables = variables
