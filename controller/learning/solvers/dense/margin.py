"""Solves again where rounding has left a command outside its limits, or uncertified."""

from collections.abc import Callable

import numpy as np

from sparse_ilc.controller.learning.certificate import InfeasibleError, UncertifiedError
from sparse_ilc.controller.learning.limits import FIRST_MARGIN, LAST_MARGIN, Bounds
from sparse_ilc.controller.learning.solvers.dense.augmented_lagrangian import ROUNDING
from sparse_ilc.controller.learning.solvers.dense.program import Program
from sparse_ilc.controller.learning.solvers.solution import Point, Solution

LARGEST_FIRST_MARGIN = 1e-10


def within_limits(
    program: Program, bounds: Bounds, solve: Callable[[float, Point], Point], start: Point
) -> Point:
    """Calls `solve(margin, start)` with a growing margin, until the result satisfies the limits."""
    # A predicted signal is a small difference of large terms, so it rounds by more.
    cancellation = float(np.abs(bounds.centre / bounds.sizes).max(initial=0.0))
    margin, point = min(FIRST_MARGIN + ROUNDING * cancellation, LARGEST_FIRST_MARGIN), start
    while margin <= LAST_MARGIN:
        point = solve(margin, point)
        if not (overshoot := bounds.overshoot(point.x)):
            return point
        margin = 4 * (margin + overshoot)
    program.require_feasible(bounds)
    raise UncertifiedError(
        f"rounding leaves no command that satisfies {' and '.join(bounds.names)}, because the "
        "problem is only just feasible; raise the limits slightly"
    )


def fast_or_careful(solve: Callable[..., Solution]) -> Solution:
    """`solve(fast=True)` or, if its result cannot be certified, `solve(fast=False)`."""
    try:
        return solve(fast=True)
    except InfeasibleError:
        raise
    except UncertifiedError:
        pass
    return solve(fast=False)
