"""Tick scheduling on absolute deadlines. Virtual time only replaces the clock."""

import time
from typing import Protocol


class Clock(Protocol):
    def now(self) -> float: ...

    def sleep_until(self, deadline: float) -> None: ...


class RealClock:
    """Sleeps until `spin` seconds before a deadline, then busy-waits to avoid wake-up latency."""

    def __init__(self, spin: float = 0.0) -> None:
        self._spin = spin

    def now(self) -> float:
        return time.monotonic()

    def sleep_until(self, deadline: float) -> None:
        remaining = deadline - self._spin - time.monotonic()
        if remaining > 0:
            time.sleep(remaining)
        while self._spin and time.monotonic() < deadline:
            pass


class VirtualClock:
    def __init__(self) -> None:
        self._now = 0.0

    def now(self) -> float:
        return self._now

    def sleep_until(self, deadline: float) -> None:
        self._now = max(self._now, deadline)


class Scheduler:
    """Tick k is due at origin + k / rate, so a late tick delays none of the later deadlines."""

    def __init__(self, clock: Clock, rate: float) -> None:
        self._clock, self._rate = clock, rate
        self.restart()

    def restart(self) -> None:
        self._origin = self._clock.now()
        self._ticks = 0

    def wait(self) -> float:
        """Wait for the next tick, and return how late it is, in seconds."""
        self._ticks += 1
        deadline = self._origin + self._ticks / self._rate
        self._clock.sleep_until(deadline)
        return self._clock.now() - deadline

    def skip(self, lateness: float) -> int:
        """Skip the ticks whose periods have already elapsed, and return their number."""
        missed = max(int(lateness * self._rate), 0)
        self._ticks += missed
        return missed
