"""The link over CAN.

Node n has four ids from 0x680 + 4 n, which form two ISO-TP channels with one id for each direction.
The first channel carries messages without a session, and the second the session's. So a stop never
waits behind a command, and a second learner's Hello never disturbs the first learner's messages.
"""

import math
import time

from sparse_ilc.protocol.addresses import CanAddress
from sparse_ilc.protocol.can_port import (
    MAX_CAN_MESSAGE_BYTES,
    CanPort,
    Channel,
    first_id,
    open_link_bus,
)
from sparse_ilc.protocol.link import LearnerLink, LinkError, NodeLink

POLL_SECONDS = 0.05


def _ids(address: CanAddress, channel: int) -> tuple[int, int]:
    """The ids of the frames to the node and from the node."""
    first = first_id(address) + 2 * channel
    return first, first + 1


class CanLearnerLink(LearnerLink):
    """Listens only on the channel it last sent on, so that it never answers others' frames."""

    def __init__(self, address: CanAddress) -> None:
        super().__init__(str(address))
        self._channels = [Channel(*_ids(address, index), address.timing) for index in range(2)]
        self._port = CanPort(open_link_bus(address), self._channels[:1])

    def _transmit(self, frame: bytes, timeout: float, sessionless: bool) -> bool:
        if len(frame) > MAX_CAN_MESSAGE_BYTES:
            raise LinkError(
                f"a message of {len(frame)} bytes exceeds the CAN link's limit of "
                f"{MAX_CAN_MESSAGE_BYTES}; shorten the trial, or use ZeroMQ"
            )
        channel = self._channels[0 if sessionless else 1]
        self._port.channels = [channel]
        channel.give_up()  # discard whatever an interrupted call left
        channel.send(frame)
        # After a lost frame, a stop must be repeated sooner than ISO-TP's timers would allow.
        deadline = time.monotonic() + (timeout if sessionless else math.inf)
        while channel.sending:  # those timers end this if nobody answers
            if not channel.outbox and time.monotonic() > deadline:
                channel.give_up()
            else:
                self._port.pump(POLL_SECONDS)
        return not channel.failed

    def _collect(self, timeout: float) -> bytes | None:
        """Once a message has begun, wait for all of it, however slow the bus is."""
        channel, deadline = self._port.channels[0], time.monotonic() + timeout
        while (frame := channel.receive()) is None:
            left = deadline - time.monotonic()
            if left <= 0 and not channel.layer.is_rx_active():
                break
            self._port.pump(min(left, POLL_SECONDS) if left > 0 else POLL_SECONDS)
        return frame

    def close(self) -> None:
        self._port.close()


class CanNodeLink(NodeLink):
    """A peer is the number of its channel."""

    def __init__(self, address: CanAddress) -> None:
        self.address = str(address)
        channels = [Channel(*_ids(address, index)[::-1], address.timing) for index in range(2)]
        self._port = CanPort(open_link_bus(address), channels)

    def receive(self, timeout: float) -> tuple[bytes, bytes] | None:
        deadline = time.monotonic() + timeout
        while True:
            self._port.pump(max(deadline - time.monotonic(), 0.0))
            for index, channel in enumerate(self._port.channels):
                if (frame := channel.receive()) is not None:
                    return bytes([index]), frame
            if time.monotonic() >= deadline:
                return None

    def send(self, peer: bytes, frame: bytes) -> None:
        channel = self._port.channels[peer[0]]
        if len(frame) <= MAX_CAN_MESSAGE_BYTES:
            channel.layer.clear_tx_queue()  # queued replies are older than this one
            channel.send(frame)

    def close(self) -> None:
        self._port.close()
