"""A SyncManager: it guards a mailbox or a buffer in the slave controller's memory."""

import struct

FIRST, SIZE, COUNT = 0x0800, 8, 8
_CONTROL, _STATUS, _ACTIVATE, _PDI_CONTROL = 4, 5, 6, 7
_MAILBOX, _MASTER_WRITES, _TRIGGERS_WATCHDOG = 0x02, 0x04, 0x40  # in the control byte
_FULL, _ENABLED, _LOCKED, _REPEAT = 0x08, 0x01, 0x01, 0x02


class SyncManager:
    def __init__(self, memory: bytearray, number: int) -> None:
        self._memory, self._at = memory, FIRST + SIZE * number
        self.is_written = False  # by the master, up to its last byte; the firmware clears this
        self.start = self.size = self.control = 0
        self.is_enabled = False

    @property
    def end(self) -> int:
        return self.start + self.size

    @property
    def triggers_watchdog(self) -> bool:
        return self.is_enabled and bool(self.control & _TRIGGERS_WATCHDOG)

    @property
    def is_full(self) -> bool:
        return bool(self._memory[self._at + _STATUS] & _FULL)

    @property
    def data(self) -> bytes:
        return bytes(self._memory[self.start : self.end])

    def reload(self) -> None:
        """After a write to its registers. While it is enabled, they cannot change."""
        if self.is_enabled:
            struct.pack_into("<HHB", self._memory, self._at, self.start, self.size, self.control)
        self.start, self.size, self.control = struct.unpack_from("<HHB", self._memory, self._at)
        self.is_enabled = bool(self._memory[self._at + _ACTIVATE] & _ENABLED and self.size)
        if not self.is_enabled:
            self.empty()

    def admits(self, address: int, size: int, *, writes: bool) -> bool:
        """Whether the master may make this access. If so, it counts as made."""
        is_mailbox = self.control & _MAILBOX
        if (
            self._memory[self._at + _PDI_CONTROL] & _LOCKED
            or writes != bool(self.control & _MASTER_WRITES)
            or (is_mailbox and self.is_full == writes)
        ):
            return False
        if address + size >= self.end:
            self.is_written = writes
            if is_mailbox:
                self._memory[self._at + _STATUS] = _FULL * writes
        return True

    def lock(self, *, locked: bool) -> None:
        self._memory[self._at + _PDI_CONTROL] = _LOCKED * locked
        if locked:
            self.empty()

    def fill(self, data: bytes) -> None:
        self._memory[self.start : self.end] = data[: self.size].ljust(self.size, b"\0")
        if self.control & _MAILBOX:
            self._memory[self._at + _STATUS] = _FULL

    def empty(self) -> None:
        self._memory[self._at + _STATUS], self.is_written = 0, False

    def take_repeat_request(self) -> bool:
        """A master whose frame was lost asks for the mailbox's last message again."""
        memory, at = self._memory, self._at
        toggled = (memory[at + _ACTIVATE] ^ memory[at + _PDI_CONTROL]) & _REPEAT
        memory[at + _PDI_CONTROL] ^= toggled
        return bool(toggled)
