"""ISO-TP (ISO 15765-2) channels on one python-can bus, driven by the caller's thread.

Theory of operation. can-isotp segments the messages and handles flow control, but only between each
channel's inbox and outbox. `CanPort.pump` moves at most one frame in each direction per call, and
sends from the first channel that has one, so a long message cannot delay a stop. If the adapter's
queue is full, sending backs off exponentially, and the message is abandoned after GIVE_UP_SECONDS;
the learner then repeats its request.

can-isotp's own thread is not used: it dies silently on a failed send, and blocks everything else
while it sends a long message.
"""

import logging
import select
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress

import can
import isotp

from sparse_ilc.protocol.addresses import CanAddress
from sparse_ilc.protocol.can_bus import open_bus
from sparse_ilc.protocol.can_cost import BLOCK_SIZE, BusTiming

FIRST_ID = 0x680
MAX_CAN_MESSAGE_BYTES = 2**18
FIRST_PAUSE, LONGEST_PAUSE = 0.0005, 0.05  # after a full queue, in seconds
GIVE_UP_SECONDS = 1.0  # ISO-TP's own timeout; a later frame would be stale
BUSY_WAIT_SECONDS = 0.001

logging.getLogger("isotp").addHandler(logging.NullHandler())  # the link reports its failures


class Channel:
    """One ISO-TP connection. `failed` tells whether the last message was given up."""

    def __init__(self, send_id: int, receive_id: int, timing: BusTiming) -> None:
        self.receive_id, self.failed = receive_id, False
        self.inbox: deque[isotp.CanMessage] = deque()
        self.outbox: deque[isotp.CanMessage] = deque()
        self.layer = isotp.TransportLayerLogic(
            rxfn=lambda _: self.inbox.popleft() if self.inbox else None,
            txfn=self.outbox.append,
            address=isotp.Address(isotp.AddressingMode.Normal_11bits, send_id, receive_id),
            error_handler=self._on_error,
            params={
                "blocksize": BLOCK_SIZE,
                "max_frame_size": MAX_CAN_MESSAGE_BYTES,  # checked on a message's first frame
                "tx_data_length": timing.frame_bytes,
                "can_fd": bool(timing.data_bitrate),
                "bitrate_switch": bool(timing.data_bitrate),
            },
        )

    @property
    def sending(self) -> bool:
        return bool(self.outbox) or self.layer.transmitting()

    def send(self, message: bytes) -> None:
        self.failed = False
        self.layer.send(message)
        self.layer.process()  # or the next pump would wait before it has a frame to send

    def receive(self) -> bytes | None:
        message = self.layer.recv()
        return None if message is None else bytes(message)

    def give_up(self) -> None:
        self.failed = True
        self.layer.clear_tx_queue()
        self.layer.stop_sending()
        self.outbox.clear()

    def _on_error(self, error: Exception) -> None:
        self.failed |= isinstance(error, isotp.FlowControlTimeoutError | isotp.OverflowError)


class CanPort:
    """Channels earlier in the list have priority when sending."""

    def __init__(
        self,
        bus: can.BusABC,
        channels: Sequence[Channel],
        now: Callable[[], float] = time.monotonic,
    ) -> None:
        self.channels, self.refusals = channels, 0
        self._bus, self._now = bus, now
        self._pause, self._retry_at, self._stuck_since = 0.0, 0.0, 0.0
        self._descriptor = -1
        with suppress(NotImplementedError):
            self._descriptor = bus.fileno()

    def pump(self, timeout: float) -> None:
        """Send and receive at most one frame each, so that a long message delays no other."""
        ready = next((channel for channel in self.channels if channel.outbox), None)
        if ready:
            self._send_one(ready)
            timeout = min(timeout, max(self._retry_at - self._now(), 0.0))
        elif any(channel.layer.transmitting() for channel in self.channels):
            timeout = min(timeout, BUSY_WAIT_SECONDS)
        frame = self._receive_one(timeout)
        for channel in self.channels:
            if frame and frame.arbitration_id == channel.receive_id:
                channel.inbox.append(frame)
            channel.layer.process()

    def close(self) -> None:
        with suppress(can.CanError, OSError):
            self._bus.shutdown()

    def _send_one(self, channel: Channel) -> None:
        if (now := self._now()) < self._retry_at:
            return
        frame = channel.outbox[0]
        message = can.Message(
            arbitration_id=frame.arbitration_id,
            is_extended_id=False,
            data=frame.data,
            is_fd=frame.is_fd,
            bitrate_switch=frame.bitrate_switch,
        )
        try:
            self._bus.send(message, LONGEST_PAUSE)
        except (can.CanError, OSError):  # SocketCAN raises at once if its queue is full
            self.refusals += 1
            self._stuck_since = self._stuck_since if self._pause else now
            self._pause = min(2 * self._pause or FIRST_PAUSE, LONGEST_PAUSE)
            self._retry_at = now + self._pause
            if now - self._stuck_since > GIVE_UP_SECONDS:
                channel.give_up()
                self._pause = 0.0
        else:
            channel.outbox.popleft()
            self._pause = 0.0

    def _receive_one(self, timeout: float) -> isotp.CanMessage | None:
        try:
            if self._descriptor >= 0:  # a serial adapter's own poll takes a millisecond
                if not select.select([self._descriptor], [], [], timeout)[0]:
                    return None
                timeout = BUSY_WAIT_SECONDS
            frame = self._bus.recv(timeout)
        except (can.CanError, OSError, ValueError, IndexError):  # a bus that is down, or line noise
            time.sleep(timeout)
            return None
        if frame is None or frame.is_extended_id or frame.is_error_frame or frame.is_remote_frame:
            return None
        return isotp.CanMessage(
            frame.arbitration_id, frame.dlc, bytes(frame.data), is_fd=frame.is_fd
        )


def first_id(address: CanAddress) -> int:
    """The first of the node's four ids."""
    return FIRST_ID + 4 * address.node


def open_link_bus(address: CanAddress) -> can.BusABC:
    return open_bus(address, [(first_id(address), 0x7FC)])
