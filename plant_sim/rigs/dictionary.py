"""A CANopen object dictionary, and the SDO server that guards it."""

from collections.abc import Callable
from dataclasses import dataclass

Key = tuple[int, int]  # index and sub-index

UNKNOWN_COMMAND, UNSUPPORTED_ACCESS, READ_ONLY = 0x05040001, 0x06010000, 0x06010002
NO_OBJECT, NOT_MAPPABLE, PDO_TOO_LONG, WRONG_LENGTH = 0x06020000, 0x06040041, 0x06040042, 0x06070010
NO_SUB_INDEX, OUT_OF_RANGE, WRONG_STATE = 0x06090011, 0x06090030, 0x08000022


class SdoAbortError(Exception):
    def __init__(self, code: int) -> None:
        super().__init__(f"0x{code:08X}")
        self.code = code


@dataclass
class Variable:
    """`validate` is called with each value written by SDO, and may abort the transfer."""

    size: int
    value: int = 0
    signed: bool = False
    writable: bool = True
    mappable: bool = False
    validate: Callable[[int], None] = lambda _: None

    def to_bytes(self) -> bytes:
        return (self.value % (1 << 8 * self.size)).to_bytes(self.size, "little")

    def parse(self, data: bytes) -> int:
        return int.from_bytes(data[: self.size], "little", signed=self.signed)


class Dictionary(dict[Key, Variable]):
    def serve(self, request: bytes) -> bytes:
        """The reply to an SDO request. Transfers are expedited: no variable has over four bytes."""
        address = request[1:4]
        try:
            variable = self._find((int.from_bytes(address[:2], "little"), address[2]))
            if request[0] >> 5 == 2:
                head = 0x43 | (4 - variable.size) << 2
                return bytes([head]) + address + variable.to_bytes().ljust(4, b"\0")
            _download(variable, request)
        except SdoAbortError as abort:
            return b"\x80" + address + abort.code.to_bytes(4, "little")
        return b"\x60" + address + bytes(4)

    def _find(self, key: Key) -> Variable:
        if key in self:
            return self[key]
        raise SdoAbortError(
            NO_SUB_INDEX if any(key[0] == index for index, _ in self) else NO_OBJECT
        )


def require(holds: bool, code: int) -> None:
    if not holds:
        raise SdoAbortError(code)


def _download(variable: Variable, request: bytes) -> None:
    head = request[0]
    require(head & 0xE2 == 0x22, UNKNOWN_COMMAND)
    require(variable.writable, READ_ONLY)
    require(not head & 1 or 4 - (head >> 2 & 3) == variable.size, WRONG_LENGTH)
    value = variable.parse(request[4:])
    variable.validate(value)
    variable.value = value
