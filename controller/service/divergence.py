"""Noticing that learning makes the error grow. A change of the machine is one jump, and is not."""

from collections import deque
from copy import copy
from itertools import pairwise
from statistics import median

from sparse_ilc.controller.service.records import Trial

RISE, RISES = 1.25, 3
WINDOWS = (1, 5, 20)  # trials; the longer ones find a slow growth beneath the noise
ABOVE_NOISE = 4.0  # a dense command can amplify noise to about half of this


class DivergenceWatch:
    """For one move. Errors are weighted as the learner weighs them."""

    def __init__(self, factor: float, ceiling: float = 0.0) -> None:
        """`ceiling` is the error without learning, if the move's first trial does not show it."""
        self._factor, self.ceiling = factor, ceiling
        self._errors: deque[float] = deque(maxlen=(RISES + 1) * max(WINDOWS))
        self._least = float("inf")
        self.best: Trial | None = None
        self._latest_norm = 0.0

    def copy(self) -> "DivergenceWatch":
        other = copy(self)
        other._errors = self._errors.copy()
        return other

    def add(self, trial: Trial, error: float) -> None:
        if not self._errors:
            self.ceiling = max(self.ceiling, error)
        self._errors.append(error)
        self._latest_norm = trial.figures.error_norm
        if error < self._least:
            self._least, self.best = error, trial

    def diverges(self, noise_floor: float) -> bool:
        errors = list(self._errors)
        # Without noise, an error that is all rounding rises and falls at random.
        if self._latest_norm <= ABOVE_NOISE * noise_floor or errors[-1] < 1e-9 * self.ceiling:
            return False
        if errors[-1] > self._factor * self.ceiling:
            return True
        growing = any(_keeps_rising(errors, window) for window in WINDOWS)
        return growing and errors[-1] > 2 * self._factor * self._least


def _keeps_rising(errors: list[float], window: int) -> bool:
    starts = range(len(errors) - (RISES + 1) * window, len(errors), window)
    if starts[0] < 0:
        return False
    levels = [median(errors[start : start + window]) for start in starts]
    return all(later > RISE * earlier for earlier, later in pairwise(levels))
