"""The one rule by which `run`, `check`, `tune` and `step` decide that learning diverges.

With the factor `service.divergence`, learning diverges when the error is well above the noise, and

- exceeds the factor times the error without learning, or
- has risen three times in a row, and exceeds twice the factor times the least error of the move.

So a change of the machine, which makes the error jump once, is no divergence.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from statistics import median

RISE, RISES = 1.25, 3
WINDOWS = (1, 5, 20)  # trials; the longer ones find a slow growth beneath the noise
ABOVE_NOISE = 4.0  # a dense command can amplify the noise to about half of this
ROUNDING = 1e-9  # of the first error: without noise, smaller errors rise and fall at random


@dataclass(frozen=True)
class DivergenceWatch:
    """Its errors are norms, weighted as the learner weighs them."""

    factor: float
    ceiling: float = 0.0  # the largest error that any move began with
    errors: tuple[float, ...] = ()  # the latest ones of this move
    least: float = float("inf")

    def for_another_move(self) -> "DivergenceWatch":
        """A later move may begin with a command that suits it, so the ceiling carries over."""
        return DivergenceWatch(self.factor, self.ceiling)

    def including(self, error: float) -> "DivergenceWatch":
        return replace(
            self,
            ceiling=self.ceiling if self.errors else max(self.ceiling, error),
            errors=(*self.errors, error)[-(RISES + 1) * max(WINDOWS) :],
            least=min(self.least, error),
        )

    def diverges(self, error_norm: float, noise_floor: float) -> bool:
        """`error_norm` is that of the latest trial; it and `noise_floor` are not weighted."""
        latest = self.errors[-1]
        if error_norm <= ABOVE_NOISE * noise_floor or latest < ROUNDING * self.ceiling:
            return False
        if latest > self.factor * self.ceiling:
            return True
        growing = any(self._keeps_rising(window) for window in WINDOWS)
        return growing and latest > 2 * self.factor * self.least

    def _keeps_rising(self, window: int) -> bool:
        starts = range(len(self.errors) - (RISES + 1) * window, len(self.errors), window)
        if starts[0] < 0:
            return False
        levels = [median(self.errors[start : start + window]) for start in starts]
        return all(later > RISE * earlier for earlier, later in pairwise(levels))
