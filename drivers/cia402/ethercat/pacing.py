"""When to send each frame, so that the node's tick stays locked to SYNC0. There is no I/O here.

Theory of operation. Each frame brings back the time at which it passed the reference clock. That
gives an estimate of the origin: the local time at which a frame would have been sent to arrive just
at the first SYNC0. A frame can be delayed, but never hastened, so the latest of these estimates is
the best. The origin follows a later estimate at once, and an earlier one only as fast as two clocks
can drift apart. A slot is the time between two SYNC0 pulses, and should get exactly one frame.
"""

import math

MOST_DRIFT = 1e-3  # two crystals differ by 1e-4, and NTP slews a clock by up to 5e-4
GUARD = 0.05  # of a period. A frame that arrives this close to SYNC0 may be too late for it.
WRAP = 2**32  # ns; some slaves' clocks have only 32 bits


class Pacer:
    """`shift` is the time from a frame to the next SYNC0. `start` is a system time, in ns."""

    def __init__(self, period: float, shift: float, origin: float, start: int = 0) -> None:
        self._period, self._shift, self._origin, self._start = period, shift, origin, start
        self._slot: int | None = None  # of the last frame that returned
        self._sent = origin

    def due(self, now: float) -> float:
        """When to send the next frame. That time has passed if the node is only a little late."""
        slot = self._slot_of(now - self._origin)
        if self._slot is not None:
            slot = max(slot, self._slot + 1)
        return self._origin + (slot + 1) * self._period - self._shift

    def next_due(self, sent: float) -> float:
        """When the frame after this one is due, and this one counts as lost."""
        return self._origin + (self._slot_of(sent - self._origin) + 2) * self._period - self._shift

    def on_reply(self, sent: float, system_time: int | None) -> int:
        """Returns the number of slots since the last reply that had none."""
        elapsed = sent - self._origin
        if system_time is not None:
            ahead = (
                system_time - self._start - round(1e9 * elapsed) + WRAP // 2
            ) % WRAP - WRAP // 2
            elapsed += 1e-9 * ahead
            self._origin -= min(1e-9 * ahead, MOST_DRIFT * max(sent - self._sent, 0.0))
        before, self._slot, self._sent = self._slot, self._slot_of(elapsed), sent
        return 0 if before is None else max(self._slot - before - 1, 0)

    def _slot_of(self, elapsed: float) -> int:
        return math.floor(elapsed / self._period + GUARD)
