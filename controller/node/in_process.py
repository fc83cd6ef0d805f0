"""A node in its learner's own process and thread, for `simulate` and for a `play` function.

It has the gate and the loop of every node, and exchanges the same frames. Only the processes and
the socket are missing: each request is carried out before `send` returns.
"""

from collections import deque

from sparse_ilc.controller.node.clock import RealClock, VirtualClock
from sparse_ilc.controller.node.gate import Gate
from sparse_ilc.controller.node.loop import Loop
from sparse_ilc.controller.node.loop_handle import LoopHandle
from sparse_ilc.controller.node.mailbox import Mailbox
from sparse_ilc.controller.node.settings import NodeSettings
from sparse_ilc.protocol.codec import decode, encode
from sparse_ilc.protocol.link import LearnerLink, LinkError
from sparse_ilc.protocol.messages import Alive
from sparse_ilc.protocol.wire import random_id

_NOW = 0.0  # time stands still for the gate: this learner cannot be lost


class InProcessLink(LearnerLink):
    def __init__(self, settings: NodeSettings) -> None:
        assert not settings.is_real_time
        super().__init__("this process")
        mailbox = Mailbox(len(settings.command_limit), settings.driver.outputs, _Counter)
        clock = VirtualClock() if settings.virtual_time else RealClock()
        self._loop = Loop(settings, mailbox, clock, orphaned=lambda: False)
        self._handle = LoopHandle(settings, mailbox)
        self._gate = Gate(settings, self._handle, random_id)
        self._replies: deque[bytes] = deque()
        self._is_cut_short = False

    def close(self) -> None:
        """There is no process to end."""

    def _transmit(self, frame: bytes, timeout: float, sessionless: bool) -> bool:
        request = decode(frame)
        if isinstance(request.message, Alive):  # from another thread
            return True
        if self._is_cut_short:
            raise LinkError("the simulation was interrupted")
        self._is_cut_short = True
        reply = self._gate.receive(request, _NOW)
        while self._handle.busy:
            self._loop.serve_order()
            while result := self._handle.poll(_NOW):  # an outcome, and perhaps a fault
                self._gate.complete(result)
        self._replies += [encode(each) for each in (reply, self._gate.news(_NOW)) if each]
        self._is_cut_short = False
        return True

    def _collect(self, timeout: float) -> bytes | None:
        return self._replies.popleft() if self._replies else None


class _Counter:
    """A semaphore for one thread: nobody could release it while that thread waits."""

    def __init__(self, value: int) -> None:
        self._value = value

    def acquire(self, block: bool = True, timeout: float | None = None) -> bool:
        taken, self._value = self._value > 0, max(self._value - 1, 0)
        return taken

    def release(self) -> None:
        self._value += 1
