"""The socket to the rig, on which a command is repeated until its answer comes."""

import re
import select
import socket
import time
from collections.abc import Callable
from contextlib import suppress

from sparse_ilc.drivers.base import DriverError
from sparse_ilc.drivers.udp.datagram import Report, unpack

Endpoint = tuple[str, int]


def endpoint(text: object, key: str) -> Endpoint:
    """The address must be numeric, because a name lookup could stall the loop."""
    match = re.fullmatch(r"udp://([0-9.]+):([0-9]{1,5})", text) if isinstance(text, str) else None
    if match and 0 < int(match[2]) < 2**16:
        with suppress(OSError):
            socket.inet_pton(socket.AF_INET, match[1])
            return match[1], int(match[2])
    raise ValueError(f'{key} must be written as "udp://127.0.0.1:5600", but is {text!r:.60}')


class RigSocket:
    """The socket is left unconnected, because many rigs send and receive on different ports."""

    def __init__(self, rig: Endpoint, own: Endpoint | None) -> None:
        self._rig = rig
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        try:
            if own:
                self._socket.bind(own)
        except OSError as error:
            self.close()
            raise DriverError(f"driver.listen cannot be used: {error.strerror}") from None

    def ask(
        self, command: bytes, matches: Callable[[Report], bool], repeat: float, timeout: float
    ) -> Report | None:
        deadline = time.monotonic() + timeout
        while True:
            self.send(command)
            report = self._newest(matches, repeat)
            if report or time.monotonic() > deadline:
                return report

    def send(self, command: bytes) -> None:
        try:
            self._socket.sendto(command, self._rig)
        except BlockingIOError:
            pass  # treated as a lost datagram, and resent
        except OSError as error:
            raise DriverError(f"cannot send to {self._rig[0]}: {error.strerror}") from None

    def drain(self) -> None:
        self._newest(lambda _: False, 0.0)

    def close(self) -> None:
        self._socket.close()

    def _newest(self, matches: Callable[[Report], bool], timeout: float) -> Report | None:
        """Read every queued datagram, so that a late node acts on the newest report."""
        deadline, found = time.monotonic() + timeout, None
        while select.select([self._socket], [], [], 0.0 if found else timeout)[0]:
            with suppress(BlockingIOError):
                datagram, (host, _) = self._socket.recvfrom(2048)
                report = unpack(datagram) if host == self._rig[0] else None
                found = report if report and matches(report) else found
            timeout = max(deadline - time.monotonic(), 0.0)
        return found
