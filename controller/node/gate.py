"""Who may speak to the node, and that each request is carried out at most once.

There is no I/O and no clock here: messages and the time come in, and replies go out.
"""

from collections.abc import Callable

from sparse_ilc.controller.node.session import Machine, Session
from sparse_ilc.controller.node.settings import NodeSettings
from sparse_ilc.protocol.messages import (
    Accepted,
    Busy,
    Envelope,
    Fault,
    Hello,
    Refused,
    Release,
    Reply,
    Request,
    Welcome,
)
from sparse_ilc.protocol.states import State

LEASE_SECONDS = 30.0  # a learner that has been silent for longer can be replaced


class Gate:
    def __init__(self, settings: NodeSettings, machine: Machine, new_id: Callable[[], int]) -> None:
        self._settings, self._machine, self._new_id = settings, machine, new_id
        self.fault: Fault | None = None
        self.session_id = 0
        self._session: Session | None = None
        self._nonce = 0
        self._heard_at = 0.0
        self._number = 0  # of the latest request
        self._reply: Reply | None = None  # to that request; None while the machine works on it

    def receive(self, envelope: Envelope, now: float) -> Envelope | None:
        """The reply to send at once, if any."""
        request, number = envelope.message, envelope.number
        reply: Reply | None
        if not isinstance(request, Request):
            return None
        if isinstance(request, Hello):
            return self._greet(request, number, now)
        if self._session is None or envelope.session != self.session_id:
            reply = Refused("this session is not the node's; it restarted, or has another learner")
        elif number < self._number:
            reply = Refused("the request is older than one that was carried out")
        elif number == self._number:
            self._heard_at, reply = now, self._reply or Busy()
        elif self._reply is None and not isinstance(request, Release):
            reply = Refused("the last request is still being carried out")
        else:
            self._heard_at, self._number = now, number
            reply = self._reply = self.fault or self._session.handle(request)
        return None if reply is None else Envelope(envelope.session, number, reply)

    def complete(self, reply: Reply) -> Envelope | None:
        """Take the machine's word. Returns what to send, if a request is waiting for it."""
        if isinstance(reply, Fault):
            reply = self.fault = self.fault or reply
        if self._session is None or self._reply is not None:
            return None
        self._reply = reply
        return Envelope(self.session_id, self._number, reply)

    def _greet(self, hello: Hello, number: int, now: float) -> Envelope:
        if self.fault:
            return Envelope(0, number, self.fault)
        session = self._session
        if session is None or hello.nonce != self._nonce:
            held = session is not None and session.state is not State.IDLE
            working = session is not None and self._reply is None
            if working or (held and now - self._heard_at < LEASE_SECONDS):
                reason = f"another learner holds the node; end it, and allow {LEASE_SECONDS:.0f} s"
                return Envelope(0, number, Refused(reason))
            if held:
                self._machine.disable(halt=False)
            # The node picks the id, so no recording of an earlier session can be replayed.
            self._session, self.session_id = Session(self._settings, self._machine), self._new_id()
            self._nonce, self._number, self._reply = hello.nonce, number, Accepted()
            self._heard_at = now
        settings, driver = self._settings, self._settings.driver
        welcome = Welcome(
            settings.sample_rate, driver.inputs, driver.outputs, settings.virtual_time
        )
        return Envelope(self.session_id, number, welcome)
