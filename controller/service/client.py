"""The learner's side of the conversation with a node."""

import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from sparse_ilc.protocol import messages
from sparse_ilc.protocol.codec import decode, encode
from sparse_ilc.protocol.link import LearnerLink, LinkError
from sparse_ilc.protocol.messages import Accepted, Envelope, Reply, Request, Trace
from sparse_ilc.protocol.signals import Array, Layout, checksum
from sparse_ilc.protocol.states import State, state_after
from sparse_ilc.protocol.wire import ProtocolError, VersionError

REPEAT_SECONDS = 2.0  # a request without a reply is sent again; the node carries it out once
PATIENCE_SECONDS = 10.0

R = TypeVar("R", bound=Reply)


class NodeError(Exception):
    """The node refused a request or has a fault. `cause` is for programs."""

    def __init__(self, cause: str, message: str) -> None:
        super().__init__(message)
        self.cause = cause


@dataclass(frozen=True)
class Played:
    """A trial and its traffic. `dense_command_bytes` is the same message with every sample."""

    trace: Trace
    command_bytes: int
    dense_command_bytes: int
    bytes_down: int
    bytes_up: int


class NodeClient:
    def __init__(self, link: LearnerLink, now: Callable[[], float] = time.monotonic) -> None:
        self._link, self._now = link, now
        self._state = State.IDLE
        self._session = 0
        self._number = 0

    def connect(self) -> messages.Welcome:
        return self._ask(messages.Hello(secrets.randbits(31) | 1 << 31), messages.Welcome)

    def enable(self) -> Array:
        """Returns the RMS error of each axis at rest."""
        noise: Array = self._ask(messages.Enable(), messages.Enabled).noise_rms[0]
        return noise

    def set_task(self, reference: Array) -> None:
        self._ask(messages.Task(reference), Accepted)

    def play(self, trial: int, feedforward: Array) -> Played:
        link = self._link
        sent, received = link.bytes_sent, link.bytes_received
        command = messages.Command(trial, checksum(feedforward), feedforward)
        self._ask(command, Accepted)
        envelope = Envelope(self._session, self._number, command)
        trace = self._ask(messages.Start(trial, command.checksum), Trace)
        if (trace.trial, trace.checksum) != (trial, command.checksum):
            raise NodeError("protocol", f"the node played something other than trial {trial}")
        return Played(
            trace,
            command_bytes=len(encode(envelope)),
            dense_command_bytes=len(encode(envelope, Layout.DENSE)),
            bytes_down=link.bytes_sent - sent,
            bytes_up=link.bytes_received - received,
        )

    def release(self, *, halt: bool, patience: float = PATIENCE_SECONDS) -> None:
        if self._state is not State.IDLE:
            self._ask(messages.Release(halt), Accepted, patience)

    def _ask(self, request: Request, wanted: type[R], patience: float = PATIENCE_SECONDS) -> R:
        following = state_after(self._state, request)
        self._number += 1
        envelope = self._exchange(encode(Envelope(self._session, self._number, request)), patience)
        match reply := envelope.message:
            case messages.Fault(cause, detail):
                raise NodeError(cause, f"the node stopped with a fault: {detail}")
            case messages.Refused(reason):
                raise NodeError("refused", f"the node refused: {reason}")
        if not isinstance(reply, wanted):
            raise NodeError("protocol", f"the node answered with {type(reply).__name__}")
        self._state, self._session = following, envelope.session
        return reply

    def _exchange(self, frame: bytes, patience: float) -> Envelope:
        heard_at = self._now()
        while self._now() - heard_at < patience:
            wait = min(REPEAT_SECONDS, patience)
            repeat_at = self._now() + wait
            sent = self._link.send(frame, wait)
            while sent and (remaining := repeat_at - self._now()) > 0:
                reply = self._receive(remaining)
                if reply and not isinstance(reply.message, messages.Busy):
                    return reply
                heard_at = self._now() if reply else heard_at
        raise LinkError(
            f"no node has answered at {self._link.address} for {patience:g} s; "
            "check that it is running, and that this is its address"
        )

    def _receive(self, timeout: float) -> Envelope | None:
        """The next message, if it is whole and answers the latest request."""
        frame = self._link.receive(timeout)
        try:
            envelope = decode(frame) if frame else None
        except VersionError as error:
            raise NodeError("protocol", str(error)) from None
        except ProtocolError:
            return None
        if envelope is None or envelope.number != self._number:
            return None
        return envelope if self._state is State.IDLE or envelope.session == self._session else None
