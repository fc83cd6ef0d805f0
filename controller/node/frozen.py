"""Tells a frozen sensor from a healthy one that repeats its reading.

Theory of operation. A healthy reading repeats at rest, during the plant's delay, while a heavy
stage crosses a coarse count, and while friction holds the stage. So `frozen_ticks` repeats are
necessary, but one of three kinds of evidence is needed as well:

- Noise. At rest the reading jumped about by several counts, so that this many repeats are too
  unlikely. Noise below one count proves nothing: it shows only near the edge of a count.
- A dead stop. The reading stopped without slowing down, while the setpoint went on.
- No response. The effort has stayed beyond the breakaway effort for longer than the response time.
  The node has no model, so it takes upper bounds on both from the axis's first moves. Until then
  they are `limits.breakaway`, or else half the effort limit, and `frozen_ticks`. A sensor that
  states no resolution and has never changed at all is probably dead, and gets no such allowance.

Everything is in plain floats, because it runs in every tick.
"""

import math
from collections import deque

from sparse_ilc.controller.node.settling import NOISE_WINDOW

SUSPECT_FRACTION = 0.1  # of its limit: a smaller change of effort or error is no evidence
BREAKAWAY_FRACTION = 0.5  # of the effort limit: friction is taken to be less
BREAKAWAY_MARGIN = 2.0  # friction varies along the travel
SLIDING_COUNTS = 16  # less travel may be flicker or presliding
TRACKING_COUNTS, TRACKING_PATIENCE = 4, 10  # within so many counts, wait so many times longer
FALSE_ALARM = 1e-9  # the chance that noise repeats a reading for as long as is allowed
LEAST_REVERSALS = 25  # in NOISE_WINDOW ticks; a transient has fewer
SPEED_WINDOWS = (1, 2, 4, 8)  # ticks
SPEED_COUNTS = 4  # in a window, for a usable speed
SLOWING = 0.6  # uniform braking to rest covers a third of the previous window's travel


class FrozenDetector:
    """One axis, from enabling to disabling. `resolution` is 0 if the driver states none."""

    def __init__(
        self,
        ticks: float,
        resolution: float,
        effort_limit: float,
        error_limit: float,
        breakaway: float | None,
    ) -> None:
        self.repeats = 0
        self._ticks, self._is_stated = ticks, breakaway is not None
        self._breakaway = BREAKAWAY_FRACTION * effort_limit if breakaway is None else breakaway
        self._halfway = (ticks + 1) // 2
        self._suspect_effort = SUSPECT_FRACTION * effort_limit
        self._suspect_error = SUSPECT_FRACTION * error_limit
        self._resolution, self._count = resolution, resolution or math.inf
        self._readings = deque([math.nan], maxlen=3 * SPEED_WINDOWS[-1] + 1)
        self._effort_before = self._error_before = 0.0  # when the reading last changed
        self._noise: _Noise | None = _Noise()
        self._noisy, self._noise_repeats = False, math.inf
        self._holding_effort = 0.0
        self._response: _Response | None = None
        self._before_stop: list[float] = []
        self._stopped_dead = False
        # Consecutive ticks beyond the breakaway effort, signed by its side; and those of them in
        # which the effort had also changed by enough to be evidence.
        self._leaned = self._pushed = 0

    def end_rest(self, noisy: bool) -> None:
        """The noise has been measured. A `noisy` sensor needs less evidence from the effort."""
        if self._noise:
            self._noisy, self._noise_repeats, self._noise = noisy, self._noise.most_repeats, None
        self._response = None  # begins again from the effort that holds the stage

    def is_frozen(self, reading: float, error: float, effort: float) -> bool:
        """Call it once in each tick, with the effort that was applied before the reading."""
        step = reading - self._readings[-1]
        if step:
            if not self._resolution and abs(step) < self._count:
                self._count = abs(step)
            self.repeats = self._leaned = self._pushed = 0
            self._effort_before, self._error_before, self._stopped_dead = effort, error, False
        else:
            self.repeats += 1
            if self.repeats == 1:
                self._before_stop = list(self._readings)
        self._readings.append(reading)
        response = self._response
        if response is None:
            if self._noise:
                self._holding_effort = effort
            response = self._response = _Response(
                effort, self._holding_effort, self._breakaway, self._ticks
            )
        if self._noise:
            self._noise.observe(step, self._count)
        elif response.directions:
            response.observe(reading, reading + error, effort, self._count)
        return not step and self._should_have_changed(error, effort, response)

    def _should_have_changed(self, error: float, effort: float, response: "_Response") -> bool:
        repeats, change = self.repeats, effort - self._effort_before
        least = self._suspect_effort
        if self._noisy:  # it seldom repeats, so any change that overcomes friction will do
            least = min(least, response.high - response.low)
        seems_dead = self._count == math.inf and not self._is_stated
        low, high = (response.rest,) * 2 if seems_dead else (response.low, response.high)
        side = (effort > high) - (effort < low)
        if side * self._leaned <= 0:
            self._leaned = self._pushed = 0
        self._leaned += side
        self._pushed = self._pushed + 1 if side * change > least else 0
        drift = error - self._error_before  # how far the setpoint has gone on
        if repeats == self._halfway:  # later, the setpoint may have begun its next move
            velocity = _unbraked_velocity(self._before_stop, self._count)
            self._stopped_dead = velocity != 0 and drift / velocity > 1
        if repeats < self._ticks:
            return False
        suspect = self._noisy or abs(change) > self._suspect_effort
        if suspect and repeats >= self._noise_repeats:
            return True
        if self._stopped_dead and (suspect or abs(drift) > self._suspect_error):
            return True
        if self._count == math.inf or abs(error) > TRACKING_COUNTS * self._count:
            needed = response.ticks
        else:
            needed = TRACKING_PATIENCE * self._ticks
        # Without an error, the effort is cancelling a force, such as that from another axis.
        if error == 0 or not self._pushed:
            return False
        is_known = seems_dead or self._is_stated or side in response.prompt_sides
        return (abs(self._leaned) if is_known else self._pushed) >= needed


def _unbraked_velocity(readings: list[float], count: float) -> float:
    """The velocity at the last reading, per tick. 0 if it was too low to tell, or falling fast."""
    for window in SPEED_WINDOWS:
        if len(readings) <= 3 * window:
            break
        last, second, third, fourth = readings[::-window][:4]
        travel, sign = abs(last - second), math.copysign(1.0, last - second)
        before, earlier = sign * (second - third), sign * (third - fourth)
        if travel + count < SLOWING * abs(before):
            break
        if travel >= SPEED_COUNTS * count:
            if min(before, earlier) <= 0 or travel <= SLOWING * before:
                break
            if travel - count > SLOWING * before:  # or else rounding decides; look further back
                return sign * travel / window
    return 0.0


class _Noise:
    """How long noise may repeat a reading, judged from the latest whole window at rest."""

    def __init__(self) -> None:
        self.most_repeats = math.inf
        self._ticks = self._changes = self._jumps = self._reversals = 0
        self._step = 0.0

    def observe(self, step: float, count: float) -> None:
        self._ticks += 1
        if step:
            self._changes += 1
            self._jumps += abs(step) > 1.5 * count
            self._reversals += step * self._step < 0
            self._step = step
        if self._ticks == NOISE_WINDOW:
            self.most_repeats = math.inf
            if min(self._jumps, self._reversals) >= LEAST_REVERSALS:
                # A jump over a whole count is rarer than leaving the middle of one.
                stays = 1 - self._jumps / (self._changes + 1)
                updates = math.log(FALSE_ALARM) / math.log(stays)
                self.most_repeats = updates * self._ticks / self._changes
            self._ticks = self._changes = self._jumps = self._reversals = 0


class _Response:
    """An effort outside `low` to `high` moves the axis within `ticks`."""

    def __init__(self, rest: float, holding: float, breakaway: float, ticks: float) -> None:
        # The integrator's part of the effort at rest may carry a load, or only lean on friction.
        self.rest, self._wound_up = rest, abs(rest - holding)
        self.low = min(rest, holding) - breakaway
        self.high = max(rest, holding) + breakaway
        self.ticks = self._most_ticks = ticks
        self.prompt_sides: set[int] = set()  # on which the effort was seen to act within `ticks`
        self.directions = {1, -1}  # in which the axis has yet to follow its setpoint
        self._lowest = self._lowest_setpoint = math.inf
        self._highest = self._highest_setpoint = -math.inf
        self._below = self._above = 0.0  # the effort's peaks about `rest`
        self._driven = 0  # ticks since the effort first left `rest`
        self._upper = False  # the side that was learned last

    def observe(self, reading: float, setpoint: float, effort: float, count: float) -> None:
        """It never ends on an axis that stays at rest, so it avoids the calls of min and max."""
        push = effort - self.rest
        if push > self._above:
            self._above = push
        elif -push > self._below:
            self._below = -push
        if self._above or self._below:
            self._driven += 1
        if reading < self._lowest:
            self._lowest = reading
        if reading > self._highest:
            self._highest = reading
        if setpoint < self._lowest_setpoint:
            self._lowest_setpoint = setpoint
        if setpoint > self._highest_setpoint:
            self._highest_setpoint = setpoint
        # The setpoint must travel too, because a bump moves the axis without any effort.
        far = SLIDING_COUNTS * count
        if reading - self._lowest > far and setpoint - self._lowest_setpoint > far:
            self._learn(1)
        if self._highest - reading > far and self._highest_setpoint - setpoint > far:
            self._learn(-1)

    def _learn(self, direction: int) -> None:
        """The plant's gain may be negative, so the larger peak tells which side moved it first."""
        if direction not in self.directions:
            return
        self.directions.remove(direction)
        if self._driven:
            self.ticks = min(self.ticks, self._driven + 1)
        self._upper = self._above >= self._below if self.directions else not self._upper
        if 0 < self._driven < self._most_ticks:
            self.prompt_sides.add(1 if self._upper else -1)
        if self._upper:
            self.high = min(self.high, self.rest + self._wound_up + BREAKAWAY_MARGIN * self._above)
        else:
            self.low = max(self.low, self.rest - self._wound_up - BREAKAWAY_MARGIN * self._below)
