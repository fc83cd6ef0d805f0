"""Notifications to systemd: readiness, status text, and the watchdog keep-alive.

Without systemd's variables in the environment, nothing is sent.
"""

import math
import socket
import time
from collections.abc import Callable, Mapping
from contextlib import suppress

FEEDS_PER_TIMEOUT = 4


class ServiceManager:
    def __init__(
        self, environment: Mapping[str, str], now: Callable[[], float] = time.monotonic
    ) -> None:
        name, timeout = environment.get("NOTIFY_SOCKET", ""), environment.get("WATCHDOG_USEC", "")
        self._address = "\0" + name[1:] if name.startswith("@") else name
        self._interval = 1e-6 * int(timeout) / FEEDS_PER_TIMEOUT if timeout.isdecimal() else None
        self._now, self._fed_at = now, -math.inf

    def ready(self) -> None:
        self._send("READY=1")

    def show(self, status: str) -> None:
        """For `systemctl status`."""
        self._send(f"STATUS={' '.join(status.split())}")

    def feed_watchdog(self) -> None:
        if self._interval is not None and self._now() - self._fed_at >= self._interval:
            self._fed_at = self._now()
            self._send("WATCHDOG=1")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def _send(self, message: str) -> None:
        """Never blocks or raises, because the supervisor must keep monitoring the machine."""
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.setblocking(False)
                sender.sendto(message.encode(), self._address)
