"""Buffered reading for serial CAN adapters.

python-can reads such an adapter one byte at a time, which takes more than half of a 1 ms cycle.
"""

from typing import Any

import can


class SerialBuffer:
    """Stands in for a bus's serial port. `unread` is what the port's descriptor no longer shows."""

    def __init__(self, port: Any) -> None:
        self._port, self.unread = port, b""

    def __getattr__(self, name: str) -> Any:
        return getattr(self._port, name)

    @property
    def in_waiting(self) -> int:
        return len(self.unread) or self._port.in_waiting

    def read(self, size: int = 1) -> bytes:
        unread: bytes = self.unread or self._port.read(max(self._port.in_waiting, size))
        self.unread = unread[size:]
        return unread[:size]


def buffer_reads(bus: can.BusABC) -> SerialBuffer | None:
    """None for any other kind of adapter."""
    if (port := getattr(bus, "serialPortOrig", None)) is None:
        return None
    buffer = bus.serialPortOrig = SerialBuffer(port)  # type: ignore[attr-defined]
    return buffer
