"""The relay's process. It ends with the learner, however that ends."""

import fcntl
import os
import pickle
import signal
import time
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from sparse_ilc.child import pipe_to_parent, without_asammdf
from sparse_ilc.protocol.link import LearnerLink, LinkError
from sparse_ilc.protocol.links import learner_link
from sparse_ilc.relay.pipe import Pipe
from sparse_ilc.relay.thread_watch import ThreadWatch

SILENCE_SECONDS = 1.25  # a learner that can send Alive by itself does so sooner
POLL_SECONDS = 0.25
SEND_SECONDS = 1.0


class _Superseded(BaseException):
    """Not an Exception, so that no library takes it for a failure of its own."""


class Relay:
    def __init__(
        self,
        link: LearnerLink,
        is_computing: Callable[[], bool],
        now: Callable[[], float] = time.monotonic,
    ) -> None:
        self._link, self._is_computing, self._now = link, is_computing, now
        self._alive, self._sent_at = b"", now()
        self.alives = 0  # sent so far

    def carry_out(self, order: str, *arguments: Any) -> object:
        match order, arguments:
            case "send", (frame, timeout, sessionless):
                return self._send(bytes.fromhex(frame), timeout, sessionless)
            case "receive", (timeout,):
                received = self._link.receive(timeout)
                self._link.received.clear()  # the learner keeps the record
                return received and received.hex()
            case "alive", (frame,):
                self._alive = bytes.fromhex(frame)
        return None

    def keep_alive(self) -> None:
        """Call it while the learner asks for nothing."""
        is_computing = self._is_computing()  # each time, so that only recent work counts
        if self._alive and is_computing and self._now() - self._sent_at >= SILENCE_SECONDS:
            self.alives += self._send(self._alive, SEND_SECONDS, False)

    def _send(self, frame: bytes, timeout: float, sessionless: bool) -> bool:
        sent = self._link.send(frame, timeout, sessionless=sessionless)
        self._link.sent.clear()
        self._sent_at = self._now()
        return sent


class _Server:
    """A new order ends the one in hand at once: after Ctrl-C, it is the request to brake."""

    def __init__(self, pipe: Pipe, relay: Relay) -> None:
        self._pipe, self._relay, self._is_busy = pipe, relay, False
        signal.signal(signal.SIGIO, self._give_way)
        fcntl.fcntl(0, fcntl.F_SETOWN, os.getpid())
        fcntl.fcntl(0, fcntl.F_SETFL, fcntl.fcntl(0, fcntl.F_GETFL) | os.O_ASYNC)

    def serve(self, learner: int) -> None:
        while os.getppid() == learner:  # a fork of the learner may hold the pipe open
            if not (message := self._pipe.read(POLL_SECONDS)):
                self._relay.keep_alive()
            elif message[1] == "close":
                return
            else:
                with suppress(_Superseded):
                    self._answer(*message)

    def _answer(self, number: int, order: str, *arguments: Any) -> None:
        self._is_busy = True
        self._give_way()
        try:
            result, failure = self._relay.carry_out(order, *arguments), None
        except LinkError as error:
            result, failure = None, str(error)
        self._pipe.write(number, result, failure, self._relay.alives)
        self._is_busy = False

    def _give_way(self, *_: object) -> None:
        if self._is_busy and self._pipe.has_more():
            self._is_busy = False
            raise _Superseded


def _main() -> None:
    # A service manager signals all processes at once, and the learner needs the link to brake.
    for each in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(each, signal.SIG_IGN)
    output = pipe_to_parent()
    pipe = Pipe(0, output.fileno())
    if not (first := pipe.read()) or first[1] != "open":
        return
    number, _, address, learner, stat_file = first
    try:
        link = learner_link(pickle.loads(bytes.fromhex(address)))  # from our parent, never a file
    except LinkError as error:
        pipe.write(number, None, str(error), 0)
        return
    with closing(link):
        server = _Server(pipe, Relay(link, ThreadWatch(Path(stat_file)).is_computing))
        pipe.write(number, None, None, 0)
        try:
            server.serve(learner)
        finally:
            signal.signal(signal.SIGIO, signal.SIG_IGN)


if __name__ == "__main__":
    with without_asammdf(), suppress(EOFError, BrokenPipeError):  # the learner has gone
        _main()
