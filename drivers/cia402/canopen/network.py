"""Frames on a CANopen network, and the signs of life that the host sends.

There is no background thread, so the signs of life stop if the loop stalls, and every failed send
is reported.
"""

import math
import select
from collections.abc import Callable, Sequence
from contextlib import suppress

import can

from sparse_ilc.drivers.base import DriverError
from sparse_ilc.drivers.cia402.canopen.serial_buffer import buffer_reads
from sparse_ilc.drivers.cia402.profile import waiting

FULL_QUEUE_PAUSE = 0.0002
MAX_BACKLOG = 256  # frames


def frame(frame_id: int, data: bytes = b"") -> can.Message:
    return can.Message(arbitration_id=frame_id, is_extended_id=False, data=data)


class Network:
    """`on_frame` receives the id and data of every frame that is read."""

    def __init__(
        self, bus: can.BusABC, timeout: float, on_frame: Callable[[int, bytes], None]
    ) -> None:
        self._bus, self.timeout, self._on_frame = bus, timeout, on_frame
        self._beats: Sequence[can.Message] = ()
        self._beat_every, self._beat_at = 0.0, math.inf
        self._descriptor, self._buffer = -1, buffer_reads(bus)
        with suppress(NotImplementedError, can.CanError):
            self._descriptor = bus.fileno()

    def start_beating(self, beats: Sequence[can.Message], every: float) -> None:
        self._beats, self._beat_every, self._beat_at = beats, every, -math.inf
        self._beat()

    def stop_beating(self) -> None:
        self._beat_at = math.inf

    def send(self, message: can.Message) -> None:
        """Retry while the queue is full: SocketCAN then raises at once, whatever the timeout."""
        deadline = waiting.now() + self.timeout
        while True:
            try:
                return self._bus.send(message, self.timeout)
            except (can.CanError, OSError) as error:
                if waiting.now() > deadline:
                    raise DriverError(
                        f"the CAN bus has accepted no frame for {self.timeout:g} s ({error}). "
                        "Probably no drive is acknowledging: check the power, cable, termination "
                        "and bit rate"
                    ) from None
                waiting.sleep(FULL_QUEUE_PAUSE)

    def receive_until(self, done: Callable[[], object], seconds: float) -> bool:
        """Frames that are already queued are still read after the time is up."""
        deadline = waiting.now() + seconds
        while not done():
            self._beat()
            if (now := waiting.now()) >= deadline:
                self.drain()
                return bool(done())
            self._receive(max(min(deadline, self._beat_at) - now, 0.0))
        return True

    def drain(self) -> None:
        """Read what has arrived, without waiting."""
        self._beat()
        for _ in range(MAX_BACKLOG):
            if self._descriptor < 0:
                if not self._receive(0.0):
                    return
            # A serial adapter's own poll takes a millisecond if there is nothing to read.
            elif self._has_input():
                self._receive(0.0)
            else:
                return

    def close(self) -> None:
        with suppress(can.CanError, OSError):
            self._bus.shutdown()

    def _has_input(self) -> bool:
        is_buffered = self._buffer and self._buffer.unread
        return bool(is_buffered or select.select([self._descriptor], [], [], 0)[0])

    def _beat(self) -> None:
        if (now := waiting.now()) >= self._beat_at:
            self._beat_at = now + self._beat_every
            for message in self._beats:
                self.send(message)

    def _receive(self, wait: float) -> bool:
        try:
            got = self._bus.recv(wait)
        except (can.CanError, OSError, ValueError, IndexError) as error:
            raise DriverError(f"the CAN adapter failed ({error}). Check its cable") from None
        if got and not (got.is_error_frame or got.is_extended_id or got.is_remote_frame):
            self._on_frame(got.arbitration_id, bytes(got.data))
        return got is not None
