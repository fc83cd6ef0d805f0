"""The driver's only access to the time, so that a test can replace it in one place."""

import select
import socket
import time
from collections.abc import Callable

TRANSITION_SECONDS = 2.0  # a drive may have to release a brake


def now() -> float:
    return time.monotonic()


def sleep(seconds: float) -> None:
    if seconds > 0:
        time.sleep(seconds)


def readable(source: socket.socket, seconds: float) -> bool:
    return bool(select.select([source], [], [], max(seconds, 0.0))[0])


def wait_until(
    done: Callable[[], bool], seconds: float = TRANSITION_SECONDS, pause: float = 0.0
) -> bool:
    deadline = now() + seconds
    while not done():
        if now() > deadline:
            return False
        sleep(pause)
    return True
