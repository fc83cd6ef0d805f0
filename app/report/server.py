"""The live page's server: on loopback, read-only, and in a process that yields to all others."""

import errno
import math
import os
import re
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from functools import partial
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

from sparse_ilc.child import child_process
from sparse_ilc.controller.errors import InputError
from sparse_ilc.controller.node import realtime
from sparse_ilc.report.live import LiveRuns
from sparse_ilc.report.numbers import as_json
from sparse_ilc.report.page import page

_NICENESS = 10
_FAREWELL_SECONDS = 10.0  # at most, for an open page to fetch the run's end
_REFUSED = "refused: "
# A web site that points its own name at 127.0.0.1 must not get to read the run.
_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?", re.IGNORECASE)


@contextmanager
def watching(path: Path, port: int, loop_cpu: int | None) -> Iterator[str]:
    """Yields the page's address. The run need not have begun."""
    server = partial(_serve_for_parent, path.absolute(), port, loop_cpu)
    with child_process(server, "live page", _FAREWELL_SECONDS + 2) as address:
        if address.startswith(_REFUSED):
            raise InputError(address.removeprefix(_REFUSED))
        yield address


def _serve_for_parent(
    path: Path, port: int, cpu: int | None, tell: Callable[[str], None], done: Callable[[], bool]
) -> None:
    try:
        serve([path], port, cpu, tell, done)
    except InputError as error:
        tell(f"{_REFUSED}{error}")


def serve(
    paths: Sequence[Path],
    port: int,
    loop_cpu: int | None,
    tell: Callable[[str], None],
    done: Callable[[], bool],
) -> None:
    os.nice(_NICENESS)
    realtime.keep_off(realtime.loop_cpu(loop_cpu))
    with closing(LiveRuns(paths)) as runs, _Server(port, runs) as server:
        tell(f"http://127.0.0.1:{server.server_address[1]}/")
        while not done():
            server.handle_request()
        server.is_ending, deadline = True, time.monotonic() + _FAREWELL_SECONDS
        while time.monotonic() < min(deadline, server.polled_at + _FAREWELL_SECONDS):
            server.handle_request()


class _Server(ThreadingHTTPServer):
    timeout = 0.1

    def __init__(self, port: int, runs: LiveRuns) -> None:
        self.runs, self.page = runs, b"".join(page(None))
        self.is_ending, self.polled_at = False, -math.inf
        try:
            super().__init__(("127.0.0.1", port), _Handler)
        except OSError as error:
            cause = "it is in use" if error.errno == errno.EADDRINUSE else error.strerror
            raise InputError(
                f"cannot serve the page on port {port}: {cause}; choose another with --port"
            ) from None


class _Handler(BaseHTTPRequestHandler):
    """Any method but GET is refused, by the base class."""

    server: _Server
    timeout = 30

    def handle(self) -> None:
        with suppress(ConnectionError):  # the page was closed
            super().handle()

    def do_GET(self) -> None:
        if not _LOOPBACK.fullmatch(self.headers.get("Host", "")):
            self.send_error(HTTPStatus.FORBIDDEN, "Ask for 127.0.0.1 or localhost")
            return
        try:
            answer = self._answer()
        except InputError as error:
            self._send(str(error).encode(errors="replace"), "text/plain", HTTPStatus.CONFLICT)
            return
        if answer:
            self._send(*answer)
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def _answer(self) -> tuple[bytes, str] | None:
        server = self.server
        if self.path == "/":
            return server.page, "text/html; charset=utf-8"
        if asked := re.fullmatch(r"/runs\?known=(\d{1,9}(?:,\d{1,9})*)?", self.path):
            server.polled_at, ending = time.monotonic(), server.is_ending
            known = [int(count) for count in asked[1].split(",")] if asked[1] else []
            state = server.runs.state(known) | {"ending": ending}
            return as_json(state).encode(), "application/json"
        if asked := re.fullmatch(r"/signals/(\d{1,9})/(\d{1,9})", self.path):
            data = server.runs.signals(int(asked[1]), int(asked[2]))
            return (data, "application/octet-stream") if data else None
        if self.path == "/farewell":  # the page has all that it needs
            server.polled_at = -math.inf
            return b"", "text/plain"
        return None

    def _send(self, body: bytes, kind: str, status: HTTPStatus = HTTPStatus.OK) -> None:
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """The terminal belongs to the run."""
