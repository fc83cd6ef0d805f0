"""The learner's end of the relay."""

import os
import pickle
import subprocess
from contextlib import suppress
from pathlib import Path
from typing import Any

from sparse_ilc.child import start_module
from sparse_ilc.protocol.addresses import Address, CanAddress
from sparse_ilc.protocol.link import LearnerLink, LinkError
from sparse_ilc.protocol.links import learner_link
from sparse_ilc.relay.pipe import Pipe
from sparse_ilc.relay.thread_watch import own_stat_file

_PATIENCE_SECONDS = 3.0


def relayed_if_possible(address: Address) -> LearnerLink:
    """A link for the calling thread. python-can's virtual bus exists only within one process."""
    stat_file = own_stat_file()
    if not stat_file or (isinstance(address, CanAddress) and address.interface == "virtual"):
        return learner_link(address)
    return RelayedLink(address, stat_file)


class RelayedLink(LearnerLink):
    def __init__(self, address: Address, stat_file: Path) -> None:
        super().__init__(str(address))
        self._number, self._alive, self._alives = 0, b"", 0
        self._process = process = start_module("sparse_ilc.relay.server")
        assert process.stdin
        assert process.stdout
        self._pipe = Pipe(process.stdout.fileno(), process.stdin.fileno())
        try:
            self._ask("open", pickle.dumps(address).hex(), os.getpid(), str(stat_file))
        except BaseException:
            self.close()
            raise

    def send_while_computing(self, alive: bytes) -> None:
        """From now on, the relay sends this frame whenever the learner computes in silence."""
        self._alive = alive
        self._ask("alive", alive.hex())

    def close(self) -> None:
        with suppress(BrokenPipeError):
            self._pipe.write(0, "close")
        try:
            self._process.communicate(timeout=_PATIENCE_SECONDS)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.communicate()

    def _transmit(self, frame: bytes, timeout: float, sessionless: bool) -> bool:
        return bool(self._ask("send", frame.hex(), timeout, sessionless))

    def _collect(self, timeout: float) -> bytes | None:
        frame = self._ask("receive", timeout)
        return bytes.fromhex(frame) if frame else None

    def _ask(self, order: str, *arguments: object) -> Any:
        self._number += 1
        try:
            self._pipe.write(self._number, order, *arguments)
            while not (reply := self._pipe.read()) or reply[0] != self._number:
                pass  # it answers an order that was interrupted
        except (EOFError, BrokenPipeError):
            raise LinkError(
                f"the process that holds the link to {self.address} has ended, so the node will "
                "stop after limits.learner_timeout; check that the computer has enough memory"
            ) from None
        _, result, failure, alives = reply
        self.sent += [self._alive] * (alives - self._alives)  # they count as traffic
        self._alives = alives
        if failure:
            raise LinkError(failure)
        return result
