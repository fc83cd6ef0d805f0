"""The host's side of a CANopen network: frames, its heartbeat, and parameters by SDO.

There is no background thread, so the heartbeat stops if the loop stalls, and every failed send is
reported.
"""

import math
import struct
import time
from collections.abc import Callable
from contextlib import suppress

import can

from sparse_ilc.drivers.base import DriverError
from sparse_ilc.drivers.cia402 import objects as o
from sparse_ilc.drivers.cia402.objects import Entry

SDO_SECONDS = 0.5
FULL_QUEUE_PAUSE = 0.0002
MAX_BACKLOG = 256  # frames

_SDO = struct.Struct("<BHB4s")
_READ, _WRITE, _VALUE, _WRITTEN, _ABORT = 0x40, 0x23, 0x42, 0x60, 0x80
_ABORTS = {
    0x06010002: "it is read-only",
    0x06020000: "it does not exist",
    0x06040041: "that object cannot be mapped",
    0x06090011: "it does not exist",
    0x06090030: "the value is out of range",
    0x08000022: "not in the present state",
}


class AbortError(DriverError):
    """A drive refused to read or write a parameter."""


class Network:
    """`on_frame` receives the id and data of every frame that is read."""

    def __init__(
        self, bus: can.BusABC, timeout: float, on_frame: Callable[[int, bytes], None]
    ) -> None:
        self._bus, self._timeout, self._on_frame = bus, timeout, on_frame
        self._host, self._beat_every, self._beat_at = 0, 0.0, math.inf
        self._overdue = 0  # frames in a row that were read after their deadline

    def start_heartbeat(self, host: int, every: float) -> None:
        self._host, self._beat_every, self._beat_at = host, every, 0.0
        self.beat()

    def stop_heartbeat(self) -> None:
        self._beat_at = math.inf

    def beat(self) -> None:
        if (now := time.monotonic()) >= self._beat_at:
            self._beat_at = now + self._beat_every
            self.send(o.HEARTBEAT + self._host, bytes([o.OPERATIONAL]))

    def send(self, frame_id: int, data: bytes = b"") -> None:
        """Retry while the queue is full: SocketCAN then raises at once, whatever the timeout."""
        message = can.Message(arbitration_id=frame_id, is_extended_id=False, data=data)
        deadline = time.monotonic() + self._timeout
        while True:
            try:
                return self._bus.send(message, self._timeout)
            except (can.CanError, OSError) as error:
                if time.monotonic() > deadline:
                    raise DriverError(
                        f"the CAN bus has accepted no frame for {self._timeout:g} s ({error}). "
                        "Probably no drive is acknowledging: check the power, cable, termination "
                        "and bit rate"
                    ) from None
                time.sleep(FULL_QUEUE_PAUSE)

    def receive(self, deadline: float) -> tuple[int, bytes] | None:
        """The next frame, or None if none is there by `deadline`.

        Frames already queued are still read after the deadline, up to MAX_BACKLOG of them.
        """
        while True:
            self.beat()
            wait = max(min(deadline, self._beat_at) - time.monotonic(), 0.0)
            try:
                frame = self._bus.recv(wait)
            except (can.CanError, OSError, ValueError, IndexError) as error:
                raise DriverError(f"the CAN adapter failed ({error}). Check its cable") from None
            if frame and not (
                frame.is_error_frame or frame.is_extended_id or frame.is_remote_frame
            ):
                self._on_frame(frame.arbitration_id, data := bytes(frame.data))
                self._overdue = self._overdue + 1 if time.monotonic() > deadline else 0
                if self._overdue < MAX_BACKLOG:
                    return frame.arbitration_id, data
            if time.monotonic() >= deadline:
                self._overdue = 0
                return None

    def drain(self) -> None:
        now = time.monotonic()
        while self.receive(now):
            pass

    def read(self, node: int, entry: Entry) -> int:
        value: int = struct.unpack_from(f"<{entry.format}", self._sdo(node, entry, None))[0]
        return value

    def write(self, node: int, entry: Entry, value: int) -> None:
        self._sdo(node, entry, struct.pack(f"<{entry.format}", value))

    def write_if_present(self, node: int, entry: Entry, value: int) -> None:
        try:
            self.write(node, entry, value)
        except AbortError as refusal:
            with suppress(AbortError):  # an object that cannot be read does not exist
                if self.read(node, entry) != value:
                    raise DriverError(str(refusal)) from None

    def close(self) -> None:
        with suppress(can.CanError, OSError):
            self._bus.shutdown()

    def _sdo(self, node: int, entry: Entry, value: bytes | None) -> bytes:
        """An expedited SDO transfer: every object used here fits in four bytes."""
        verb, command = ("write", _WRITE | (4 - len(value)) << 2) if value else ("read", _READ)
        self.send(o.SDO_REQUEST + node, _SDO.pack(command, entry.index, entry.sub, value or b""))
        deadline = time.monotonic() + max(SDO_SECONDS, self._timeout)
        while frame := self.receive(deadline):
            if frame[0] != o.SDO_REPLY + node or len(frame[1]) != _SDO.size:
                continue
            answer, index, sub, data = _SDO.unpack(frame[1])
            if (index, sub) != (entry.index, entry.sub):
                continue
            if answer == _ABORT:
                code = int.from_bytes(data, "little")
                reason = _ABORTS.get(code, "see its manual")
                raise AbortError(f"drive {node} refused to {verb} {entry}: 0x{code:08X}, {reason}")
            if answer & 0xE2 == (_WRITTEN if value else _VALUE):
                return bytes(data)
        raise DriverError(
            f"drive {node} did not answer a request to {verb} {entry}. "
            "Check its power and node id, and the cable, termination and bit rate"
        )
