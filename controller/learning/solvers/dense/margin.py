"""Commands that keep their limits to the last bit, although solvers round."""

from collections.abc import Callable

from sparse_ilc.controller.learning.certificate import UncertifiedError
from sparse_ilc.controller.learning.limits import FIRST_MARGIN, LAST_MARGIN, Bounds
from sparse_ilc.controller.learning.solvers.dense.program import Program
from sparse_ilc.controller.learning.solvers.solution import Point


def within_limits(
    program: Program, bounds: Bounds, solve: Callable[[float, Point], Point], start: Point
) -> Point:
    """`solve` goes from a margin and a start to a point. The margin grows until that is enough."""
    margin, point = FIRST_MARGIN, start
    while margin <= LAST_MARGIN:
        point = solve(margin, point)
        if not (overshoot := bounds.overshoot(point.x)):
            return point
        margin = 4 * (margin + overshoot)
    program.require_feasible(bounds)
    raise UncertifiedError(
        f"a command can only just keep {' and '.join(bounds.names)}; allow a little more"
    )
