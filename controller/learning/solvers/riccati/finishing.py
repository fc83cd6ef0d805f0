"""From points inside the cone to commands with exact zeros, within the limits, and judged."""

from collections.abc import Callable

import numpy as np

from sparse_ilc.controller.learning.limits import FIRST_MARGIN, LAST_MARGIN
from sparse_ilc.controller.learning.solvers.riccati.duality import (
    Certificate,
    judge_penalised,
    judge_unpenalised,
)
from sparse_ilc.controller.learning.solvers.riccati.factorisation import Dynamics
from sparse_ilc.controller.learning.solvers.riccati.interior_point import InteriorPoint
from sparse_ilc.controller.learning.solvers.riccati.newton import Newton
from sparse_ilc.controller.learning.solvers.riccati.stages import Problem, Stages
from sparse_ilc.controller.validation import Array, Mask

MAX_ITERATIONS = 150
NEAR = 1e-9  # from this gap of the method's own, each point is finished and judged
GOOD = 1e-8  # a certified gap at which to stop
ATTEMPTS = 6


def least_objective(problem: Problem, prices: Array, point: InteriorPoint) -> Certificate:
    def finish() -> Certificate | None:
        x = _placed(problem.stages, point.newton(consistent(point.zeros())), point.levels)
        return (
            None if x is None else judge_penalised(problem, prices, x, point.nu, point.limit_forces)
        )

    return _best(point, finish)


def least_cost(problem: Problem, dynamics: Dynamics, newton: Newton, start: Array) -> Certificate:
    """`newton` has no springs. In a direction without effect, the command stays near `start`."""
    stages, held, x = problem.stages, newton.held, start
    for _ in range(2):  # the second pass removes the first one's rounding
        step, nu, forces = newton.settle(problem.residual(x), np.zeros(held.shape))
        x = x + step[0]
    if stages.depth > 1 and held.any():
        x = newton.place(stages.levels(x))
    if not stages.overshoot(stages.levels(x)):
        return judge_unpenalised(problem, held, x + 0.0, nu, forces)
    point = InteriorPoint(problem, dynamics, np.zeros(held.shape), held)

    def finish() -> Certificate | None:
        newton = point.newton(held)
        _, nu, forces = newton.settle(point.nu, point.limit_forces)
        x = _placed(stages, newton, point.levels)
        return None if x is None else judge_unpenalised(problem, held, x, nu, forces)

    return _best(point, finish)


def consistent(zeros: Mask) -> Mask:
    """A flat stretch that has one sample at zero, or that starts from rest, is zero throughout."""
    if len(zeros) == 2:
        for on_command, flat in zeros.transpose(2, 0, 1):
            stretch = np.cumsum(~flat)
            on_command[:] = (np.bincount(stretch, on_command) > 0)[stretch] | (stretch == 0)
    return zeros


def _best(point: InteriorPoint, finish: Callable[[], Certificate | None]) -> Certificate:
    """The certificate judges what comes of a breakdown, so that need not raise here."""
    best, attempts = Certificate(0 * point.levels, 0.0, np.inf), ATTEMPTS
    with np.errstate(all="ignore"):
        for remaining in reversed(range(MAX_ITERATIONS)):
            point.advance()
            if point.gap > NEAR and remaining:
                continue
            judged, attempts = finish(), attempts - 1
            best = judged if judged and judged.excess < best.excess else best
            if not attempts or best.excess <= GOOD * best.objective:
                break
    return best


def _placed(stages: Stages, newton: Newton, wanted: Array) -> Array | None:
    """The limits are symmetric, so a command that rounding takes past one need only shrink."""
    margin = FIRST_MARGIN if stages.has_limits else 0.0
    while margin <= LAST_MARGIN:
        x = newton.place((1 - margin) * wanted)
        if not (overshoot := stages.overshoot(stages.levels(x))):
            return x
        margin = 4 * (margin + overshoot)
    return None
