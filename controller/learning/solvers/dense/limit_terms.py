"""The limits' part of the augmented Lagrangian, for Newton's method.

Each side of a limit is a constraint c ≤ 0 with an estimate μ of its multiplier. It adds the term
max(μ + ρ c, 0)² / 2ρ to the objective, and that term's derivative in c is the next estimate. So
along a line the objective is piecewise quadratic, and its minimum can be found exactly.
"""

import numpy as np

from sparse_ilc.controller.learning.solvers.dense.augmented_lagrangian import Constraints
from sparse_ilc.controller.validation import Array, Indices

FIRST_RHO, LAST_RHO, GROWTH = 1e1, 1e6, 10.0  # a small ρ lets many limits change in one step
FEW_STEPS, FAST_GROWTH = 2, 1e2  # after so few, the active limits are probably the right ones
EXACT, ROUNDED, NEAR = 1e-16, 1e-13, 1e-8  # distances from the bounds, relative to the data
CHECK_FROM_RHO, STUCK = 1e3, 0.8  # if this fraction of the miss remains, test for infeasibility
MAX_STALLS = 3


class LimitTerms:
    """c is updated from step to step and never recomputed, so it keeps its digits near zero.

    `multipliers` are the next estimates, positive at the upper bound and negative at the lower.
    `active` lists the rows that add ρ to the curvature.
    """

    def __init__(
        self, constraints: Constraints, values: Array, multipliers: Array, size: float
    ) -> None:
        """`values` are the rows' at the start, and `size` is the size of the data."""
        lower, upper = constraints.lower - values, constraints.upper - values
        self._check = constraints.check
        self.rho, self._count, self._size = FIRST_RHO, len(upper), size
        # The private arrays list the upper sides, and then the lower ones.
        equal = lower == upper  # its upper side alone, with a multiplier of either sign
        self._floor = np.concatenate([np.where(equal, -np.inf, 0.0), np.zeros(len(equal))])
        self._excess = np.concatenate([-upper, np.where(equal, -np.inf, lower)])
        signed = np.concatenate([multipliers, -multipliers]) * np.isfinite(self._excess)
        self._estimates = np.maximum(signed, self._floor)
        self._last_miss, self._stalls = np.inf, 0
        self._steps, self._has_moved = 0, False  # steps since the estimates last changed
        self._refresh(hold=True)

    def advance(
        self, change: Array, descent: float, curvature: float, longest: float
    ) -> tuple[float, bool]:
        """Move to the minimum along a step, or to the fraction `longest` of it if that is nearer.

        The step changes the rows by `change`, and the objective starts along it with the slope
        −`descent`. Returns the fraction taken, and whether the same limits are still active.
        """
        if not self._count:
            return longest, True
        change = np.concatenate([change, -change])
        length, was_held = longest, self._is_held
        at_end = self._shifted + longest * self.rho * change > self._floor
        switching = (at_end != self._on).nonzero()[0]
        # The start is only a guess, so the first step need not improve on it.
        if len(switching) and self._has_moved and not was_held:
            length = min(self._minimum(switching, change[switching], descent, curvature), longest)
        self._steps, self._has_moved = self._steps + 1, True
        self._excess += length * change
        self._refresh(hold=was_held and longest < 1)
        return length, not len(switching)

    def update(self) -> bool:
        """A step of the method of multipliers. False if no further step can help."""
        miss, last_miss = self._miss(), self._last_miss
        if self.rho >= CHECK_FROM_RHO and miss > max(STUCK * last_miss, NEAR * self._size):
            self._check()
        stalled = miss > last_miss / 2
        self._last_miss = miss
        self._stalls += stalled and self.rho == LAST_RHO
        if miss <= (ROUNDED if stalled else EXACT) * self._size or self._stalls > MAX_STALLS:
            return False
        growth = GROWTH if self._steps > FEW_STEPS else FAST_GROWTH
        self._estimates, self.rho = self._next_estimates, min(growth * self.rho, LAST_RHO)
        self._steps = 0
        self._refresh(hold=True)
        return True

    def active_multipliers(self) -> Array:
        """One for each entry of `active`, in which a row may appear with both its sides."""
        sides = self._on.nonzero()[0]
        signed: Array = self._next_estimates[sides]
        signed[sides >= self._count] *= -1
        return signed

    def is_within(self, fraction: float) -> bool:
        return self._miss() <= fraction * self._size

    def _miss(self) -> float:
        """How far the furthest active limit is from its bound."""
        return float(np.abs(self._excess[self._on]).max(initial=0.0))

    def _refresh(self, *, hold: bool) -> None:
        """With `hold`, the limits that have an estimate stay active for the next step.

        New estimates or new data would release most of them, and they would return one by one.
        """
        self._shifted = self._estimates + self.rho * self._excess
        self._on = self._shifted > self._floor
        self._is_held = hold and bool((~self._on & (self._estimates > 0)).any())
        if self._is_held:
            self._on |= self._estimates > 0
        self._next_estimates = np.where(self._on, self._shifted, 0.0)
        self.multipliers: Array = (
            self._next_estimates[: self._count] - self._next_estimates[self._count :]
        )
        self.active: Indices = self._on.nonzero()[0] % max(self._count, 1)

    def _minimum(self, switching: Indices, rates: Array, descent: float, curvature: float) -> float:
        kinks = -self._shifted[switching] / (self.rho * rates)
        order = kinks.argsort()
        kinks, bends = kinks[order], (self.rho * rates * np.abs(rates))[order]
        # Between two kinks, the slope at t is t · curvature − offset.
        curvatures = np.concatenate([[curvature], bends]).cumsum()
        offsets = np.concatenate([[descent], bends * kinks]).cumsum()
        piece = np.count_nonzero(kinks * curvatures[:-1] < offsets[:-1])
        if not curvatures[piece] > 0:
            return np.inf
        return max(float(offsets[piece] / curvatures[piece]), 0.0)
