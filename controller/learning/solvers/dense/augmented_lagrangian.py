"""Constraints, by the method of multipliers around an exact solver that knows none.

A constraint gᵀv ≤ h joins the least squares as one heavy row, weight · (h − gᵀv − slack), and its
residual is its multiplier over the weight. Shifting h by that and solving again gains several
digits each time. Dependent constraints, as along a flat stretch at its limit, need no special care,
and neither does the start: it need not be feasible.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sparse_ilc.controller.validation import Array, Indices

# From the target and a start to the optimum and its residual.
Descent = Callable[[Array, Array], tuple[Array, Array]]

FIRST_WEIGHT, LAST_WEIGHT = 30.0, 3e5  # a greater weight converges faster, but rounds more
ROUNDING = 32 * float(np.finfo(float).eps)
DRIFT = 1e-6  # share of the residual by which the carried one may be off
MAX_ROUNDS = 200
SUSPICIOUS_ROUNDS, SUSPICIOUS_ROWS = 15, 100  # beyond these, the check is the cheaper way to fail


@dataclass(frozen=True, eq=False)
class Constraints:
    """lower ≤ matrix · v ≤ upper, with rows about as large as those of the least squares."""

    matrix: Array
    lower: Array
    upper: Array
    check: Callable[[], None]  # raises if no v keeps them; it takes a while


class Optimum(NamedTuple):
    v: Array
    dual: Array
    multipliers: Array  # positive at the upper bound, negative at the lower


def minimise(
    matrix: Array,
    target: Array,
    constraints: Constraints,
    descent_for: Callable[[Array, Indices], Descent],
    start: Array,
    multipliers: Array,
) -> Optimum:
    """The result may still miss the constraints: the caller must look."""
    count, rows = len(constraints.upper), len(matrix)
    # Every array from here on lists the upper sides, and then the lower ones as −gᵀv ≤ −lower.
    signs = np.repeat([1.0, -1.0], count)
    bounds = np.concatenate([constraints.upper, -constraints.lower])
    equal = np.tile(constraints.lower == constraints.upper, 2)
    bounds[equal & (signs < 0)] = np.inf  # an equality is its upper side, without a slack
    prices = signs * np.tile(multipliers, 2) * np.isfinite(bounds)
    prices = np.where(equal, prices, np.maximum(prices, 0.0))
    held = (prices != 0) | (equal & (signs > 0))
    has_left = np.zeros_like(held)

    v, weight, descent, last_change = start, FIRST_WEIGHT, None, np.inf
    for round_number in range(MAX_ROUNDS):
        if round_number > SUSPICIOUS_ROUNDS or np.count_nonzero(held & ~equal) > SUSPICIOUS_ROWS:
            constraints.check()
        if descent is None:
            sides, indices = np.nonzero(held.reshape(2, count))
            heavy = weight * (1 - 2 * sides[:, None]) * constraints.matrix[indices]
            stacked = np.vstack([matrix, heavy]) if held.any() else matrix
            descent, last_change = descent_for(stacked, rows + np.flatnonzero(~equal[held])), np.inf
        aims = weight * bounds[held] - prices[held] / weight
        v, residual = descent(np.concatenate([target, aims]), v)
        dual, pressure = residual[:rows], -residual[rows:]
        idle = ~equal[held] & (pressure < ROUNDING / 8 * np.linalg.norm(residual))
        found = np.where(idle, 0.0, weight * pressure)
        change = float(np.abs(found - prices[held]).max(initial=0.0)) / weight**2
        prices[held] = found

        passed = ~held & (signs * np.tile(constraints.matrix @ v, 2) > bounds)
        summed = (np.abs(heavy) @ np.abs(v)).max(initial=0.0) + np.linalg.norm(target)
        tolerance = ROUNDING * float(summed) / weight
        drift = np.linalg.norm(target - matrix @ v - dual)
        if passed.any():
            # Idle rows only slow the solver. Each may leave once, so the set cannot cycle.
            leaving = held & (prices == 0) & ~equal & ~has_left
            held, has_left, descent = (held | passed) & ~leaving, has_left | leaving, None
        elif change <= tolerance:
            if round_number or drift <= DRIFT * np.linalg.norm(dual):
                break
        elif change > last_change / 4:
            if weight >= LAST_WEIGHT or change <= 1e2 * tolerance:
                break
            weight, descent = 10 * weight, None
        last_change = change
    return Optimum(v, dual, prices[:count] - prices[count:])
