"""The learner's and the operator's side of the conversation with a node."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import TypeVar

from sparse_ilc.protocol import messages as m
from sparse_ilc.protocol.codec import decode, encode
from sparse_ilc.protocol.link import LearnerLink, LinkError
from sparse_ilc.protocol.messages import Envelope, Reply
from sparse_ilc.protocol.signals import Array, checksum
from sparse_ilc.protocol.states import State, state_after
from sparse_ilc.protocol.wavelets import Expansion
from sparse_ilc.protocol.wire import Extension, ProtocolError, VersionError, agreed, random_id

REPEAT_SECONDS = 2.0  # a request without a reply is sent again; the node carries it out once
SESSIONLESS_REPEAT_SECONDS = 0.25  # the node does not come back to these by itself
ALIVE_SECONDS = 1.0
PATIENCE_SECONDS = 10.0

R = TypeVar("R", bound=Reply)


class NodeError(Exception):
    """The node refused a request or has a fault. `cause` is for programs."""

    def __init__(self, cause: str, message: str, *, latched: bool = False) -> None:
        super().__init__(message)
        self.cause, self.latched = cause, latched


@dataclass(frozen=True)
class Played:
    """A trial, and all messages to and from the node since the one before."""

    command: Envelope
    trace: Envelope
    down: list[bytes]
    up: list[bytes]

    @property
    def outcome(self) -> m.Trace:
        assert isinstance(self.trace.message, m.Trace)
        return self.trace.message

    @property
    def trial(self) -> int:
        return self.outcome.trial

    @property
    def late_ticks(self) -> int:
        return self.outcome.late_ticks


class NodeClient:
    def __init__(self, link: LearnerLink, now: Callable[[], float] = time.monotonic) -> None:
        self._link, self._now = link, now
        self._state = State.IDLE
        self._session = 0
        self._number = 0
        self.extensions = Extension.NONE  # that both ends know
        self.announce: Callable[[str], None] = lambda _: None  # is told what the node does

    def connect(self, owner: int) -> m.Welcome:
        """A learner of the same `owner` takes over from one that died."""
        welcome = self._ask(m.Hello(random_id(), owner, int(Extension.ALL)), m.Welcome)
        self.extensions = agreed(welcome.extensions)
        return welcome

    def recall(self, trial: int) -> Played | None:
        """`trial`, if the node finished it for a learner of this owner."""
        kept = self._ask(m.Recall(trial, trace=False), m.Kept)
        if not kept.held:
            return None
        played = kept.feedforward
        command = m.Command(trial, checksum(played), played, expansion=kept.expansion)
        return self._played(command, self._ask(m.Recall(trial, trace=True), m.Trace))

    def enable(self) -> m.Enabled:
        self.announce("energised, holding position and measuring the noise")
        return self._ask(m.Enable(), m.Enabled)

    def set_task(self, reference: Array, error_step: Array, error_bits: int | None = None) -> None:
        self._ask(m.Task(reference, error_step[None], error_bits), m.Accepted)
        self._link.sent, self._link.received = [], []

    def expect(self, setpoint: Array) -> None:
        self._ask(m.Expect(setpoint), m.Accepted)
        self._link.sent, self._link.received = [], []

    def play(self, trial: int, feedforward: Array, expansion: Expansion | None = None) -> Played:
        command = m.Command(trial, checksum(feedforward), feedforward, expansion=expansion)
        self._ask(command, m.Accepted)
        self.announce(f"energised, settling for trial {trial} and playing it")
        trace = self._ask(m.Start(trial, command.checksum), m.Trace)
        self.announce(f"energised, returning from trial {trial} and waiting for a command")
        return self._played(command, trace)

    def release(self, *, halt: bool, patience: float = PATIENCE_SECONDS) -> None:
        if self._state is not State.IDLE:
            self.announce("disabling")
            self._ask(m.Release(halt), m.Accepted, patience)

    def operate(self, request: m.Operation, patience: float = PATIENCE_SECONDS) -> m.Report:
        self._number = random_id()  # operators share a channel on CAN
        return _expected(self._exchange(request, patience).message, m.Report)

    def warnings(self) -> list[str]:
        """What the node says about its machine. The session's numbering is not disturbed."""
        number = self._number
        try:
            return (self.operate(m.Status()).warnings or "").splitlines()
        finally:
            self._number = number

    @property
    def alive_frame(self) -> bytes:
        """It tells the node that this session's learner is still there."""
        return encode(Envelope(self._session, 0, m.Alive()))

    @contextmanager
    def keeping_alive(self) -> Iterator[None]:
        """Sends Alive from a thread, so also while the caller waits for something.

        No thread runs during a call that holds the GIL. `sparse_ilc.relay` covers those.
        """
        done, frame = threading.Event(), self.alive_frame

        def keep_alive() -> None:
            signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})  # OSQP would lose it here
            with suppress(LinkError):  # the next request reports it
                while not done.wait(ALIVE_SECONDS):
                    self._link.send(frame, ALIVE_SECONDS)

        thread = threading.Thread(target=keep_alive, daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()

    def _played(self, command: m.Command, trace: m.Trace) -> Played:
        if (trace.trial, trace.checksum) != (command.trial, command.checksum):
            raise NodeError(
                "protocol", f"the node played something other than trial {command.trial}"
            )
        link = self._link
        envelopes = (
            Envelope(self._session, self._number - 1, command, extensions=self.extensions),
            Envelope(self._session, self._number, trace, extensions=self.extensions),
        )
        played = Played(*envelopes, link.sent, link.received)
        link.sent, link.received = [], []
        return played

    def _ask(self, request: m.Request, wanted: type[R], patience: float = PATIENCE_SECONDS) -> R:
        following = state_after(self._state, request)
        self._number = random_id() if self._state is State.IDLE else self._number + 1
        envelope = self._exchange(request, patience)
        reply = _expected(envelope.message, wanted)
        if self._state is State.IDLE:
            self._number = 0
        self._state, self._session = following, envelope.session
        return reply

    def _exchange(self, request: m.Request | m.Operation, patience: float) -> Envelope:
        sessionless = isinstance(request, m.Hello | m.Operation)
        session = 0 if sessionless else self._session
        frame = encode(Envelope(session, self._number, request, extensions=self.extensions))
        heard_at = self._now()
        wait = min(REPEAT_SECONDS, SESSIONLESS_REPEAT_SECONDS if sessionless else patience)
        while self._now() - heard_at < patience:
            sent = self._link.send(frame, wait, sessionless=sessionless)
            repeat_at = self._now() + wait
            while sent and (remaining := repeat_at - self._now()) > 0:
                reply = self._receive(remaining)
                if not reply or reply.number != self._number or session not in (0, reply.session):
                    continue
                if not isinstance(reply.message, m.Busy):
                    return reply
                heard_at = self._now()
        raise LinkError(
            f"no node has answered at {self._link.address} for {patience:g} s; check that it is "
            "running, that this is its address, and that any keys are the ones it allows"
        )

    def _receive(self, timeout: float) -> Envelope | None:
        frame = self._link.receive(timeout)
        try:
            return decode(frame) if frame else None
        except VersionError as error:
            raise NodeError("protocol", str(error)) from None
        except ProtocolError:
            return None


def _expected(reply: m.Message, wanted: type[R]) -> R:
    match reply:
        case m.Fault(cause, detail):
            raise NodeError(cause, f"the node stopped with a fault: {detail}", latched=True)
        case m.Refused(reason):
            raise NodeError("refused", f"the node refused: {reason}")
    if not isinstance(reply, wanted):
        raise NodeError("protocol", f"the node answered with {type(reply).__name__}")
    return reply
