"""The supervisor process: it carries messages between the link and the loop."""

import signal
import time
from collections.abc import Callable
from contextlib import closing

from sparse_ilc.controller.node.gate import Gate
from sparse_ilc.controller.node.loop_process import LoopProcess
from sparse_ilc.controller.node.notify import ServiceManager
from sparse_ilc.controller.node.settings import NodeSettings
from sparse_ilc.protocol.codec import decode, encode
from sparse_ilc.protocol.link import NodeLink
from sparse_ilc.protocol.messages import Envelope, Fault, Refused
from sparse_ilc.protocol.wire import ProtocolError, VersionError, random_id

BUSY_POLL_SECONDS = 0.002
IDLE_POLL_SECONDS = 0.05


def serve(
    settings: NodeSettings,
    open_link: Callable[[], NodeLink],
    *,
    on_listening: Callable[[str, str], None],
    on_fault: Callable[[Fault], None] = lambda _: None,
    abandoned: Callable[[], bool] = lambda: False,
    manager: ServiceManager | None = None,
) -> Fault | None:
    """Run a node until a signal comes or `abandoned` says so. Returns its fault, if it has one.

    `on_listening` receives the address, and the real-time resources that the loop was denied.
    """
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) is not signal.SIG_IGN:  # as under nohup
            signal.signal(number, lambda received, _: signals.append(received))
    manager = manager or ServiceManager({})
    with closing(_fork_loop(settings)) as loop, closing(open_link()) as link:
        supervisor = _Supervisor(Gate(settings, loop, random_id), loop, link, on_fault, manager)
        on_listening(link.address, loop.lacking)
        manager.ready()
        while not signals and not abandoned():
            supervisor.poll_link()
            supervisor.poll_loop()
        manager.stopping()
        return supervisor.gate.fault


def _fork_loop(settings: NodeSettings) -> LoopProcess:
    """The loop ignores SIGABRT, which systemd's watchdog sends to all, so that it can brake."""
    before = signal.signal(signal.SIGABRT, signal.SIG_IGN)
    try:
        return LoopProcess(settings)
    finally:
        signal.signal(signal.SIGABRT, before or signal.SIG_DFL)


class _Supervisor:
    def __init__(
        self,
        gate: Gate,
        loop: LoopProcess,
        link: NodeLink,
        on_fault: Callable[[Fault], None],
        manager: ServiceManager,
    ) -> None:
        self.gate, self._loop, self._link, self._on_fault = gate, loop, link, on_fault
        self._manager, self._learner = manager, b""
        self._reported: Fault | None = None

    def poll_link(self) -> None:
        received = self._link.receive(BUSY_POLL_SECONDS if self._loop.busy else IDLE_POLL_SECONDS)
        if received is None:
            return
        peer, frame = received
        try:
            envelope = decode(frame)
        except VersionError as error:
            self._send(peer, Envelope(0, 0, Refused(str(error))))
        except ProtocolError:
            return  # no part of it can be trusted, so do not reply; the learner will resend it
        else:
            if envelope.session == self.gate.session_id != 0:
                self._learner = peer
            self._send(peer, self.gate.receive(envelope, time.monotonic()))

    def poll_loop(self) -> None:
        now = time.monotonic()
        if reply := self._loop.poll(now):
            self.gate.complete(reply)
        self._send(self._learner, self.gate.news(now))
        if self._loop.alive:  # `poll` kills a loop that has stopped ticking
            self._manager.feed_watchdog()
        if (fault := self.gate.fault) is not self._reported:
            self._reported = fault
            self._manager.show(f"Fault: {fault.detail}" if fault else "")
            if fault:
                self._on_fault(fault)

    def _send(self, peer: bytes, envelope: Envelope | None) -> None:
        if envelope and peer:
            self._link.send(peer, encode(envelope))
