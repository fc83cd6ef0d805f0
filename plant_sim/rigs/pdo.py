"""A process data object. Its mapping may change only in the order that CiA 301 prescribes."""

from collections.abc import Callable

from sparse_ilc.plant_sim.rigs import dictionary as d
from sparse_ilc.plant_sim.rigs.description import ObjectDescription
from sparse_ilc.plant_sim.rigs.dictionary import Dictionary, Variable, require

INVALID, NO_RTR = 1 << 31, 1 << 30
ASYNCHRONOUS = 255


class Pdo:
    """`keeps_no_rtr` says that a TPDO which starts with that bit cannot do without it."""

    def __init__(
        self, objects: Dictionary, index: int, operational: Callable[[], bool], keeps_no_rtr: bool
    ) -> None:
        self._objects, self._operational = objects, operational
        self.received = index < 0x1800
        self.id, self.type = objects[index, 1], objects.variable(index, 2, ASYNCHRONOUS)
        if not self.id.value & 0x7FF:  # the file gives no id
            self.id.value |= INVALID
        self._needed_bits = self.id.value & NO_RTR if keeps_no_rtr and not self.received else 0
        self._count = objects.variable(index + 0x200)
        self._slots: list[Variable] = []
        while slot := objects.get((index + 0x200, len(self._slots) + 1)):
            slot.validate = self._validate_slot
            self._slots.append(slot)
        self.id.validate, self.type.validate = self._validate_id, self._validate_type
        self._count.validate = self._validate_count
        self.variables = [self._or_padding(slot.value) for slot in self._slots[: self._count.value]]

    @property
    def valid(self) -> bool:
        return not self.id.value & INVALID

    @property
    def frame_id(self) -> int:
        return self.id.value & 0x7FF

    @property
    def synchronous(self) -> bool:
        return self.type.value <= 240

    @property
    def size(self) -> int:
        return sum(variable.size for variable in self.variables)

    def pack(self) -> bytes:
        return b"".join([variable.to_bytes() for variable in self.variables])[:8]

    def unpack(self, data: bytes) -> None:
        for variable in self.variables:
            variable.value, data = variable.parse(data), data[variable.size :]

    @property
    def _is_locked(self) -> bool:
        """A PDO that cannot be turned off must be set up while it is on."""
        return self.valid and self.id.kind.writable

    def _or_padding(self, entry: int) -> Variable:
        """The factory's mapping is taken as it is."""
        variable = self._objects.get((entry >> 16, entry >> 8 & 0xFF))
        fits = variable and 8 * variable.size == entry & 0xFF
        return variable if variable and fits else Variable(ObjectDescription((entry & 0xFF) // 8))

    def _variable(self, entry: int) -> Variable:
        variable = self._objects.get((entry >> 16, entry >> 8 & 0xFF))
        if variable is None:
            raise d.SdoAbortError(d.NO_OBJECT)
        kind = variable.kind
        fits = kind.mappable and 8 * kind.size == entry & 0xFF
        require(fits and (kind.writable if self.received else kind.readable), d.NOT_MAPPABLE)
        return variable

    def _validate_id(self, value: int) -> None:
        require(not self._operational(), d.WRONG_STATE)
        require(value & self._needed_bits == self._needed_bits, d.OUT_OF_RANGE)
        require(not self.valid or bool(value & INVALID) or value == self.id.value, d.OUT_OF_RANGE)

    def _validate_type(self, _: int) -> None:
        require(not self._is_locked, d.WRONG_STATE)

    def _validate_slot(self, entry: int) -> None:
        require(not self._is_locked and not self._count.value, d.UNSUPPORTED_ACCESS)
        if entry:
            self._variable(entry)

    def _validate_count(self, count: int) -> None:
        require(not self._is_locked, d.UNSUPPORTED_ACCESS)
        require(count <= len(self._slots), d.OUT_OF_RANGE)
        variables = [
            self._variable(slot.value) if slot.kind.writable else self._or_padding(slot.value)
            for slot in self._slots[:count]
        ]
        require(sum(variable.size for variable in variables) <= 8, d.PDO_TOO_LONG)
        self.variables = variables
