"""A CANopen object dictionary, and the SDO server that guards it."""

from collections.abc import Callable
from dataclasses import dataclass

from sparse_ilc.plant_sim.rigs.description import Key, ObjectDescription

UNKNOWN_COMMAND, UNSUPPORTED_ACCESS, READ_ONLY = 0x05040001, 0x06010000, 0x06010002
NO_OBJECT, NOT_MAPPABLE, PDO_TOO_LONG, WRONG_LENGTH = 0x06020000, 0x06040041, 0x06040042, 0x06070010
NO_SUB_INDEX, OUT_OF_RANGE, WRONG_STATE = 0x06090011, 0x06090030, 0x08000022
WRITE_ONLY, TOO_HIGH, TOO_LOW = 0x06010001, 0x06090031, 0x06090032
_UPLOAD, _UPLOAD_SEGMENT = 2, 3  # the top three bits of a request


class SdoAbortError(Exception):
    def __init__(self, code: int) -> None:
        super().__init__(f"0x{code:08X}")
        self.code = code


@dataclass(eq=False)
class Variable:
    """`validate` is called with each value written by SDO, and may abort the transfer."""

    kind: ObjectDescription
    value: int = 0
    validate: Callable[[int], None] = lambda _: None

    @property
    def size(self) -> int:
        return self.kind.size

    @property
    def excess(self) -> int:
        """How far the value is outside its range, which nothing checks in a PDO."""
        low, high = self.kind.low, self.kind.high
        if low is not None and self.value < low:
            return self.value - low
        return self.value - high if high is not None and self.value > high else 0

    def to_bytes(self) -> bytes:
        if isinstance(text := self.kind.value, bytes):
            return text
        return (self.value % (1 << 8 * self.size)).to_bytes(self.size, "little")

    def parse(self, data: bytes) -> int:
        return int.from_bytes(data[: self.size], "little", signed=self.kind.signed)


class Dictionary(dict[Key, Variable]):
    def __init__(self, objects: dict[Key, ObjectDescription], node: int) -> None:
        super().__init__(
            (key, Variable(kind, _initial(kind, node))) for key, kind in objects.items()
        )
        self._unsent = b""  # of a segmented upload

    def variable(self, index: int, sub: int = 0, default: int = 0) -> Variable:
        """Where the device lacks the object, a variable that no host can reach."""
        return self.get((index, sub)) or Variable(ObjectDescription(4), default)

    def serve(self, request: bytes) -> bytes:
        """The reply to an SDO request. Only an upload may take more than one frame."""
        if request[0] >> 5 == _UPLOAD_SEGMENT and self._unsent:
            part, self._unsent = self._unsent[:7], self._unsent[7:]
            head = request[0] & 0x10 | (7 - len(part)) << 1 | (not self._unsent)
            return bytes([head]) + part.ljust(7, b"\0")
        address, self._unsent = request[1:4], b""
        try:
            head, key = request[0], (int.from_bytes(address[:2], "little"), address[2])
            if head >> 5 == _UPLOAD:
                return self._first_frame(self.upload(key), address)
            size = self.find(key).size
            require(head & 0xE2 == 0x22, UNKNOWN_COMMAND)
            self.download(key, request[4:][: 4 - (head >> 2 & 3) if head & 1 else size])
        except SdoAbortError as abort:
            return b"\x80" + address + abort.code.to_bytes(4, "little")
        return b"\x60" + address + bytes(4)

    def upload(self, key: Key) -> bytes:
        variable = self.find(key)
        require(variable.kind.readable, WRITE_ONLY)
        return variable.to_bytes() or b"\0"

    def download(self, key: Key, data: bytes) -> None:
        variable = self.find(key)
        kind, value = variable.kind, variable.parse(data)
        require(kind.writable, READ_ONLY)
        require(len(data) == variable.size, WRONG_LENGTH)
        require(kind.high is None or value <= kind.high, TOO_HIGH)
        require(kind.low is None or value >= kind.low, TOO_LOW)
        variable.validate(value)
        variable.value = value

    def _first_frame(self, data: bytes, address: bytes) -> bytes:
        if len(data) <= 4:
            return bytes([0x43 | (4 - len(data)) << 2]) + address + data.ljust(4, b"\0")
        self._unsent = data
        return b"\x41" + address + len(data).to_bytes(4, "little")

    def find(self, key: Key) -> Variable:
        if key in self:
            return self[key]
        raise SdoAbortError(
            NO_SUB_INDEX if any(key[0] == index for index, _ in self) else NO_OBJECT
        )


def require(holds: bool, code: int) -> None:
    if not holds:
        raise SdoAbortError(code)


def _initial(kind: ObjectDescription, node: int) -> int:
    return kind.value + node * kind.adds_node_id if isinstance(kind.value, int) else 0
