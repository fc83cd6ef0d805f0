"""One drive's object dictionary, read and written outside the cycle.

Almost every object is optional in the standard, so each access says what a refusal means.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from sparse_ilc.drivers.base import DriverError
from sparse_ilc.drivers.cia402.profile import objects as o
from sparse_ilc.drivers.cia402.profile.objects import Entry

_WRONG_LENGTH = (0x06070010, 0x06070012, 0x06070013)
_PERMANENT = (0x06010002, 0x06020000, 0x06090011)
_ABORTS = {
    0x06010002: "it is read-only",
    0x06020000: "it does not exist",
    0x06040041: "that object cannot be mapped",
    0x06090011: "it does not exist",
    0x06090030: "the value is out of range",
    0x06090031: "the value is too high",
    0x06090032: "the value is too low",
    0x08000022: "not in the present state",
}


class AbortError(DriverError):
    """A drive refused to read or write a parameter."""

    def __init__(self, node: int, verb: str, entry: Entry, code: int) -> None:
        reason = _ABORTS.get(code, "see its manual")
        super().__init__(f"drive {node} refused to {verb} {entry}: 0x{code:08X}, {reason}")
        self.code = code

    @property
    def is_for_good(self) -> bool:
        """Whether the drive would refuse it in any state."""
        return self.code in _PERMANENT


class Parameters(ABC):
    """A fieldbus gives the two transfers. They raise AbortError if the drive refuses."""

    def __init__(self, node: int) -> None:
        self.node = node
        self._changes: list[tuple[Entry, int]] | None = None

    @abstractmethod
    def upload(self, entry: Entry) -> bytes: ...

    @abstractmethod
    def download(self, entry: Entry, data: bytes) -> None: ...

    def read(self, entry: Entry) -> int:
        data = self.upload(entry)
        # Some drives pad every answer with zeros, which would hide a sign.
        return int.from_bytes(
            data[: entry.size] if entry.signed else data, "little", signed=entry.signed
        )

    def get(self, entry: Entry) -> int | None:
        """None if the drive does not have it."""
        try:
            return self.read(entry)
        except AbortError:
            return None

    def write(self, entry: Entry, value: int) -> None:
        before = None if self._changes is None else self.get(entry)
        try:
            self.download(entry, as_bytes(value, entry.size))
        except AbortError as refusal:
            if refusal.code not in _WRONG_LENGTH:
                raise
            self.download(entry, as_bytes(value, len(self.upload(entry))))  # its own data type
        if self._changes is not None and before not in (None, value):
            self._changes.append((entry, before))

    def accepts(self, entry: Entry, value: int) -> bool:
        """Write it, and say whether the drive now has that value."""
        try:
            self.write(entry, value)
        except AbortError:
            return self.get(entry) == value
        return True

    def is_read_only(self, entry: Entry, present: int) -> bool:
        try:
            self.write(entry, present)
        except AbortError as refusal:
            return refusal.is_for_good
        return False

    def write_if_present(self, entry: Entry, value: int) -> None:
        try:
            self.write(entry, value)
        except AbortError:
            if self.get(entry) not in (None, value):
                raise

    def name(self) -> str:
        """Such as `drive 3 (C5-E)`."""
        text = ""
        with suppress(AbortError):
            text = self.upload(o.DEVICE_NAME).decode("latin-1")
        text = "".join(filter(str.isprintable, text)).strip()
        return f"drive {self.node} ({text})" if text else f"drive {self.node}"

    @contextmanager
    def trying_out(self) -> Iterator[None]:
        """Undo every write afterwards. The reverse order visits only states that were accepted."""
        changes = self._changes = []
        try:
            yield
        finally:
            self._changes = None
            for entry, value in reversed(changes):
                self.accepts(entry, value)


def as_bytes(value: int, size: int) -> bytes:
    return (value % (1 << 8 * size)).to_bytes(size, "little")
