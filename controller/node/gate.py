"""Session control: decides which messages may reach the machine, and executes each at most once.

Theory of operation:

- One learner holds the node at a time. Its Hello opens a session with a random id that the node
  chooses, so a message recorded from an earlier session is refused.
- Requests are numbered. A lower number than the latest is refused, and the same number gets the
  stored reply again (or Busy), so a retransmission never moves the stage twice.
- A request that starts motion is answered later: `complete` takes the loop's result, and `news`
  returns the reply to send. Until then, Release is the only new request accepted.
- The session expires after `limits.learner_timeout` of silence, which is a fault if energised.
- The first fault latches, and answers every request until a Reset names its id. Status, Stop and
  Reset need no session. A driver's fault that came second takes its place at that Reset, because
  the driver would take the Reset as the answer to it.

There is no I/O and no clock here: messages and the time come in, and replies go out.
"""

from collections import deque
from collections.abc import Callable

from sparse_ilc.controller.node.session import Machine, Session
from sparse_ilc.controller.node.settings import NodeSettings
from sparse_ilc.protocol import messages as m
from sparse_ilc.protocol.messages import Envelope, Fault, Refused, Reply
from sparse_ilc.protocol.states import State
from sparse_ilc.protocol.wire import Extension, agreed

REMEMBERED_HELLOS = 64
TAKEOVER_SECONDS = 2.5  # a live learner sends more often, so a stale Hello cannot replace it


class Gate:
    def __init__(self, settings: NodeSettings, machine: Machine, new_id: Callable[[], int]) -> None:
        self._settings, self._machine, self._new_id = settings, machine, new_id
        self.fault: Fault | None = None
        self._fault_id = 0
        self._unseen: Fault | None = None
        self.session_id = 0
        self._session = Session(settings, machine, State.IDLE)
        self._hello = m.Hello(0, 0)
        self._nonces: deque[int] = deque(maxlen=REMEMBERED_HELLOS)
        self._last_message_at = 0.0
        self._number = 0  # of the latest request
        self._reply: Reply | None = m.Accepted()  # to that request; None while it is running
        self._deferred: Envelope | None = None  # that reply, ready to send after a wait

    def receive(self, envelope: Envelope, now: float) -> Envelope | None:
        """The reply to send at once, if any."""
        self._check_timeout(now)  # first: messages queued during a stall of the node are stale
        request, number = envelope.message, envelope.number
        if isinstance(request, m.Operation):
            return Envelope(0, number, self._handle_operation(request))
        if isinstance(request, m.Hello):
            reply = self._handle_hello(request, now)
            return Envelope(self.session_id * isinstance(reply, m.Welcome), number, reply)
        ours = envelope.session == self.session_id != 0
        if isinstance(request, m.Alive) and ours:
            self._last_message_at = now
        if not isinstance(request, m.Request):
            return None
        answer = self._handle_request(request, number, now) if ours else _UNKNOWN_SESSION
        return None if answer is None else self._envelope(envelope.session, number, answer)

    def complete(self, reply: Reply) -> None:
        """Take a result or a fault from the loop."""
        if isinstance(reply, Fault):
            if self.fault and reply.cause == "driver":
                self._unseen = reply
            self._latch(reply)
        elif answer := self._session.complete(reply):
            self._answer(answer)

    def news(self, now: float) -> Envelope | None:
        """Return the deferred reply to the latest request, once it is ready."""
        self._check_timeout(now)
        news, self._deferred = self._deferred, None
        return news

    def _check_timeout(self, now: float) -> None:
        timeout = self._settings.limits.learner_timeout
        if self._session.state is not State.IDLE and now - self._last_message_at > timeout:
            if self._session.state is not State.CONNECTED:
                detail = f"the learner was silent for limits.learner_timeout = {timeout:g} s"
                self._halt(
                    Fault("learner_lost", f"{detail}. The learner or its link has probably failed")
                )
            self._session.state = State.IDLE

    def _handle_request(self, request: m.Request, number: int, now: float) -> Reply | None:
        if number < self._number:
            return Refused("the request is older than one that has already been executed")
        self._last_message_at = now
        if number == self._number:
            return self._reply or m.Busy()
        if self._reply is None and not isinstance(request, m.Release):
            return Refused("the previous request is still being executed")
        self._number, self._deferred = number, None
        self._reply = self.fault or self._session.handle(request)
        return self._reply

    def _handle_hello(self, hello: m.Hello, now: float) -> Reply:
        if self.fault:
            return self.fault
        if self._settings.owns_move and Extension.OWN_MOVE not in agreed(hello.extensions):
            return Refused(  # it would learn from trials that must be discarded
                "this node's machine plays its own move, which the learner does not support; "
                "install the node's sparse-ilc on the learner"
            )
        if hello != self._hello or not self.session_id:
            held = self._session.state is not State.IDLE
            if hello.nonce in self._nonces:
                return Refused(
                    "this Hello belongs to an earlier session; send one with a new nonce"
                )
            if held and hello.owner != self._hello.owner:
                return Refused(
                    "another learner holds the node; end that learner, or stop and reset the node"
                )
            if self._reply is None or (held and now - self._last_message_at < TAKEOVER_SECONDS):
                return m.Busy()
            if held:  # the same run, resumed
                self._machine.disable(halt=False)
            # The node picks the id, so no recording of an earlier session can be replayed.
            self.session_id, self._hello, self._last_message_at = self._new_id(), hello, now
            self._session = self._session.successor(hello.owner)
            self._nonces.append(hello.nonce)
            self._number, self._reply, self._deferred = 0, m.Accepted(), None
        settings, driver = self._settings, self._settings.driver
        shape = settings.sample_rate, len(settings.command_limit), driver.outputs
        clock = settings.virtual_time, driver.own_clock
        extensions = None if hello.extensions is None else int(agreed(hello.extensions))
        owns_move = settings.owns_move or None  # other nodes send what they always did
        return m.Welcome(*shape, *clock, self._machine.lacking, extensions, owns_move)

    def _handle_operation(self, request: m.Operation) -> Reply:
        match request:
            case m.Stop():
                self._halt(Fault("stopped", "an operator stopped it"))
            case m.Reset(named) if self.fault:
                if named != self._fault_id:
                    return Refused(
                        "the reset names a fault other than the current one; check the status again"
                    )
                if not self._machine.alive:
                    return Refused("the loop process has ended; restart the node")
                if self._machine.busy or self._machine.energised:
                    return m.Busy()
                unseen, self._unseen = self._unseen, None
                self.fault, self._fault_id, self.session_id = None, 0, 0
                if unseen:
                    self._latch(unseen)
                else:
                    self._machine.reset()
        fault, machine = self.fault or Fault("", ""), self._machine
        state = "fault" if self.fault else "playing" if self._session.playing else None
        has_more = machine.warnings or machine.resetting
        return m.Report(
            state or self._session.state.value,
            machine.energised,
            self._fault_id,
            fault.cause,
            fault.detail,
            machine.lacking,
            *((machine.warnings, machine.resetting) if has_more else ()),
        )

    def _halt(self, fault: Fault) -> None:
        if not self.fault:
            self._machine.disable(halt=True)
            self._latch(fault)

    def _latch(self, fault: Fault) -> None:
        if not self.fault:
            self.fault, self._fault_id = fault, self._new_id()
            self._session.state = State.IDLE
            self._answer(fault)

    def _answer(self, reply: Reply) -> None:
        if self._reply is None:
            self._reply = reply
            self._deferred = self._envelope(self.session_id, self._number, reply)

    def _envelope(self, session: int, number: int, reply: Reply) -> Envelope:
        return Envelope(session, number, reply, extensions=agreed(self._hello.extensions))


_UNKNOWN_SESSION = Refused(
    "the node does not know this session; it has restarted, was reset, or serves another learner"
)
