"""Makes commands satisfy their limits exactly, in spite of the solvers' rounding."""

from collections.abc import Callable

from sparse_ilc.controller.learning.certificate import UncertifiedError
from sparse_ilc.controller.learning.limits import FIRST_MARGIN, LAST_MARGIN, Bounds
from sparse_ilc.controller.learning.solvers.dense.program import Program
from sparse_ilc.controller.learning.solvers.solution import Point


def within_limits(
    program: Program, bounds: Bounds, solve: Callable[[float, Point], Point], start: Point
) -> Point:
    """Calls `solve(margin, start)` with a growing margin, until the result satisfies the limits."""
    margin, point = FIRST_MARGIN, start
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
