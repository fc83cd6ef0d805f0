"""Commands that keep their limits to the last bit, and the naming of limits that none can keep."""

from collections.abc import Callable

from sparse_ilc.controller.learning.certificate import InfeasibleError, UncertifiedError
from sparse_ilc.controller.learning.limits import Bounds
from sparse_ilc.controller.learning.solvers.program import Point

FIRST_MARGIN = 1e-13  # solvers aim this share inside each limit, because they round
LAST_MARGIN = 1e-6  # a command that passes a limit by more has not merely been rounded

Solve = Callable[[Bounds, float, Point], Point]  # from the limits, the margin and a start


def within_limits(solve: Solve, bounds: Bounds, start: Point) -> Point:
    """Solve with a growing margin, until the command keeps `bounds`."""
    margin = FIRST_MARGIN
    point = solve(bounds, margin, start)
    while overshoot := bounds.overshoot(point.x):
        if overshoot > LAST_MARGIN:
            raise _conflict(solve, bounds, start)
        margin = 4 * (margin + overshoot)
        if margin > LAST_MARGIN:
            raise UncertifiedError(
                f"a command can only just keep {' and '.join(bounds.names)}; allow a little more"
            )
        point = solve(bounds, margin, point)
    return point


def _conflict(solve: Solve, bounds: Bounds, start: Point) -> InfeasibleError:
    """Leave out each limit in turn, and for good if the others still cannot be kept."""
    for name in bounds.names:
        others = bounds.only(set(bounds.names) - {name})
        if others.names and others.overshoot(solve(others, FIRST_MARGIN, start).x) > LAST_MARGIN:
            bounds = others
    names = bounds.names
    if len(names) > 1:
        advice = f"no command keeps {' and '.join(names)} together; raise one, or slow the move"
    elif names == ["error_limit"]:
        advice = (
            "no command keeps error_limit; raise it, keep it to a window, "
            "or give the move more lead-in: no command acts on the first samples"
        )
    else:
        advice = f"no command keeps {names[0]}; raise it, or slow the move"
    return InfeasibleError(advice, tuple(names))
