"""From points inside the cone to commands with exact zeros, within the limits, and judged."""

from collections.abc import Callable, Iterator

import numpy as np

from sparse_ilc.controller.learning.arguments import Array, Mask
from sparse_ilc.controller.learning.certificate import UncertifiedError
from sparse_ilc.controller.learning.riccati.duality import (
    Judged,
    judge_penalised,
    judge_unpenalised,
)
from sparse_ilc.controller.learning.riccati.interior import InteriorPoint
from sparse_ilc.controller.learning.riccati.newton import Newton
from sparse_ilc.controller.learning.riccati.stages import Problem, Stages
from sparse_ilc.controller.learning.riccati.sweeps import Dynamics
from sparse_ilc.controller.learning.solvers.margin import FIRST_MARGIN, LAST_MARGIN

MAX_ITERATIONS = 150
NEAR = 1e-10  # from this gap of the method's own, each point is finished and judged
GOOD = 1e-8  # a certified gap at which to stop
ATTEMPTS = 6


def least_objective(problem: Problem, dynamics: Dynamics, prices: Array) -> Judged:
    point = InteriorPoint(problem, dynamics, prices, np.zeros(prices.shape, np.bool_))

    def finish() -> Judged | None:
        x = _placed(problem.stages, point.newton(consistent(point.zeros())), point.levels)
        return (
            None if x is None else judge_penalised(problem, prices, x, point.nu, point.limit_forces)
        )

    return _best(_attempts(point, finish))


def least_cost(problem: Problem, dynamics: Dynamics, newton: Newton, start: Array) -> Judged:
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

    def finish() -> Judged | None:
        newton = point.newton(held)
        _, nu, forces = newton.settle(point.nu, point.limit_forces)
        x = _placed(stages, newton, point.levels)
        return None if x is None else judge_unpenalised(problem, held, x, nu, forces)

    return _best(_attempts(point, finish))


def consistent(zeros: Mask) -> Mask:
    """A flat stretch that has one sample at zero, or that starts from rest, is zero throughout."""
    if len(zeros) == 2:
        for on_command, flat in zeros.transpose(2, 0, 1):
            stretch = np.cumsum(~flat)
            on_command[:] = (np.bincount(stretch, on_command) > 0)[stretch] | (stretch == 0)
    return zeros


def _attempts(point: InteriorPoint, finish: Callable[[], Judged | None]) -> Iterator[Judged]:
    left = ATTEMPTS
    for remaining in reversed(range(MAX_ITERATIONS)):
        with np.errstate(all="ignore"):  # the certificate judges what comes of a breakdown
            point.advance()
            if point.gap > NEAR and remaining:
                continue
            judged, left = finish(), left - 1
        if judged and np.isfinite(judged.excess):
            yield judged
        if not left:
            return


def _best(attempts: Iterator[Judged]) -> Judged:
    best = None
    for judged in attempts:
        best = judged if not best or judged.excess < best.excess else best
        if best.excess <= GOOD * best.objective:
            break
    if not best:
        raise UncertifiedError(
            "the update could not be certified: the problem is too ill-conditioned for double "
            "precision; raise w_df"
        )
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
