"""Linear constraints, by the augmented Lagrangian method around an unconstrained exact solver.

A constraint gᵀv ≤ h is added to the least squares as one heavily weighted row, weight · (h − gᵀv −
slack). The residual of that row is the constraint's multiplier divided by the weight. Shifting h by
this estimate and solving again gains several digits each time. Constraints may be linearly
dependent, as along a constant segment at its limit, and the start need not be feasible.

This is the method of multipliers of M. R. Hestenes, "Multiplier and gradient methods" (1969).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sparse_ilc.controller.validation import Array, Indices

# Maps the target and a start to the optimum and its residual.
Descent = Callable[[Array, Array], tuple[Array, Array]]

FIRST_WEIGHT, LAST_WEIGHT = 30.0, 3e5  # a greater weight converges faster, but rounds more
ROUNDING = 32 * float(np.finfo(float).eps)
DRIFT = 1e-6  # allowed relative error of the recursively updated residual
MAX_ROUNDS = 200
CHECK_AFTER_ROUNDS, CHECK_ABOVE_ROWS = 15, 100  # then it is worth testing for infeasibility


@dataclass(frozen=True, eq=False)
class Constraints:
    """lower ≤ matrix · v ≤ upper, with rows about as large as those of the least squares."""

    matrix: Array
    lower: Array
    upper: Array
    check: Callable[[], None]  # raises if no v satisfies them; slow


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
    """The result may still violate the constraints, so the caller must check it."""
    count, rows = len(constraints.upper), len(matrix)
    # Every array from here on lists the upper sides, and then the lower ones as −gᵀv ≤ −lower.
    signs = np.repeat([1.0, -1.0], count)
    bounds = np.concatenate([constraints.upper, -constraints.lower])
    equal = np.tile(constraints.lower == constraints.upper, 2)
    bounds[equal & (signs < 0)] = np.inf  # an equality is its upper side, without a slack
    estimates = signs * np.tile(multipliers, 2) * np.isfinite(bounds)
    estimates = np.where(equal, estimates, np.maximum(estimates, 0.0))
    working = (estimates != 0) | (equal & (signs > 0))
    has_left = np.zeros_like(working)

    v, weight, descent, last_change = start, FIRST_WEIGHT, None, np.inf
    for round_number in range(MAX_ROUNDS):
        if (
            round_number > CHECK_AFTER_ROUNDS
            or np.count_nonzero(working & ~equal) > CHECK_ABOVE_ROWS
        ):
            constraints.check()
        if descent is None:
            sides, indices = np.nonzero(working.reshape(2, count))
            weighted_rows = weight * (1 - 2 * sides[:, None]) * constraints.matrix[indices]
            stacked = np.vstack([matrix, weighted_rows]) if working.any() else matrix
            descent, last_change = (
                descent_for(stacked, rows + np.flatnonzero(~equal[working])),
                np.inf,
            )
        shifted = weight * bounds[working] - estimates[working] / weight
        v, residual = descent(np.concatenate([target, shifted]), v)
        dual, violation = residual[:rows], -residual[rows:]
        inactive = ~equal[working] & (violation < ROUNDING / 8 * np.linalg.norm(residual))
        found = np.where(inactive, 0.0, weight * violation)
        change = float(np.abs(found - estimates[working]).max(initial=0.0)) / weight**2
        estimates[working] = found

        violated = ~working & (signs * np.tile(constraints.matrix @ v, 2) > bounds)
        summed = (np.abs(weighted_rows) @ np.abs(v)).max(initial=0.0) + np.linalg.norm(target)
        tolerance = ROUNDING * float(summed) / weight
        drift = np.linalg.norm(target - matrix @ v - dual)
        if violated.any():
            # Inactive rows only slow the solver. Each may leave once, so the set cannot cycle.
            leaving = working & (estimates == 0) & ~equal & ~has_left
            working, has_left, descent = (working | violated) & ~leaving, has_left | leaving, None
        elif change <= tolerance:
            if round_number or drift <= DRIFT * np.linalg.norm(dual):
                break
        elif change > last_change / 4:
            if weight >= LAST_WEIGHT or change <= 1e2 * tolerance:
                break
            weight, descent = 10 * weight, None
        last_change = change
    return Optimum(v, dual, estimates[:count] - estimates[count:])
