"""Messages between the learner and its relay: JSON arrays, each on a line of its own.

Ctrl-C can cut a message short at any byte, and the request to brake must still get through. So each
message also begins a new line, and a line that does not parse is dropped.
"""

import json
import os
import select
from contextlib import suppress
from typing import Any

_CHUNK = 2**16


class Pipe:
    def __init__(self, incoming: int, outgoing: int) -> None:
        self._incoming, self._outgoing, self._unread = incoming, outgoing, bytearray()

    def write(self, *message: object) -> None:
        left = memoryview(f"\n{json.dumps(message)}\n".encode())
        while left:
            left = left[os.write(self._outgoing, left) :]

    def read(self, timeout: float | None = None) -> list[Any] | None:
        """None after `timeout` seconds without a byte. EOFError if the other end has closed."""
        searched = 0
        while True:
            while (end := self._unread.find(b"\n", searched)) >= 0:
                line, searched = self._unread[:end], 0
                del self._unread[: end + 1]
                with suppress(ValueError):
                    if isinstance(message := json.loads(line), list):
                        return message
            searched = len(self._unread)
            if not self._is_readable(timeout):
                return None
            if not (chunk := os.read(self._incoming, _CHUNK)):
                raise EOFError
            self._unread += chunk

    def has_more(self) -> bool:
        """Whether another message has begun, or the other end has closed."""
        return bool(self._unread) or self._is_readable(0)

    def _is_readable(self, timeout: float | None) -> bool:
        poller = select.poll()  # `select` fails in a program with over 1024 open files
        poller.register(self._incoming, select.POLLIN)
        return bool(poller.poll(None if timeout is None else 1000 * timeout))
