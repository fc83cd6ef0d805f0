"""A slave's distributed clock, in ns. `now` is the computer's time, in seconds."""

import math

SLEW = 1e-3  # the clock is corrected through its speed, by this fraction at most


class DistributedClock:
    """`drift` is its crystal's relative error."""

    def __init__(self, drift: float, bits: int = 64) -> None:
        self.drift, self.wrap = drift, 1 << bits
        self.offset = self.delay = self.difference = 0
        self.period = 0  # of SYNC0, while that is on
        self.next_pulse = math.inf  # in the computer's time
        self._correction = self._corrected_at = 0.0
        self._pulse: int | None = None  # in local time, which does not wrap

    def local(self, now: float) -> int:
        return round(1e9 * now * (1 + self.drift) + self._correction)

    def system(self, now: float) -> int:
        return (self.local(now) + self.offset) % self.wrap

    def compare(self, received: int, now: float) -> None:
        """With the low 32 bits of the reference clock, and steer towards them."""
        self.difference = (self.system(now) - self.delay - received + 2**31) % 2**32 - 2**31
        most = 1e9 * SLEW * min(now - self._corrected_at, 0.01)
        self._correction -= min(max(self.difference, -most), most)
        self._corrected_at = now
        self._schedule()

    def start(self, at: int, period: int, now: float) -> None:
        """A time that has passed is reached only once the clock has wrapped."""
        self.period, self._pulse = period, self.local(now) + (at - self.system(now)) % self.wrap
        self._schedule()

    def stop(self) -> None:
        self.period, self._pulse = 0, None
        self._schedule()

    def skip_to(self, now: float) -> None:
        """Past the pulses up to this time."""
        if self._pulse is not None and self.next_pulse <= now:
            passed = max(self.local(now) - self._pulse, 0) // (self.period or 1) + 1
            self._pulse = self._pulse + passed * self.period if self.period else None
            self._schedule()

    def _schedule(self) -> None:
        local = math.inf if self._pulse is None else self._pulse
        self.next_pulse = 1e-9 * (local - self._correction) / (1 + self.drift)
