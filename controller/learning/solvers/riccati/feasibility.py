"""Whether any command satisfies the limits, by an interior-point method in linear time.

It minimises the factor t by which all limits must grow. A small ridge on the command keeps it out
of directions with almost no gain. The one unknown that spans the whole trial, t, is eliminated by
solving each Newton system twice.
"""

from functools import partial

import numpy as np

from sparse_ilc.controller.learning.limits import ON_THE_COMMAND
from sparse_ilc.controller.learning.solvers.conflict import require_no_conflict
from sparse_ilc.controller.learning.solvers.riccati.intervals import Intervals, Step
from sparse_ilc.controller.learning.solvers.riccati.newton import DAMPING, Barrier, Newton
from sparse_ilc.controller.learning.solvers.riccati.problem import Problem
from sparse_ilc.controller.validation import Array

MAX_ITERATIONS = 80
ACCURACY, ROUGH_ACCURACY = 1e-7, 1e-2  # of t
RIDGE = 1e-10  # the increase of t for a command that is just large enough to cancel the excess
DOMINANCE = 1e8  # of t's cost over the criterion, whose Hessian is part of every Newton system
SOFTNESS = 1e-4  # the most that a step may miss a limit by, as a fraction of the widened limit
FRACTION_TO_BOUNDARY = 0.99


def require_feasible(problem: Problem) -> None:
    stages = problem.stages
    if stages.predicted.names:  # the zero command satisfies the other limits
        with np.errstate(all="ignore"):
            require_no_conflict(stages.limit_names, partial(_least_factor, problem))


def _least_factor(problem: Problem, names: list[str]) -> float:
    """1 if the limits can be satisfied, or if the method does not converge."""
    stages = problem.stages
    sizes, signals = stages.sizes.copy(), problem.signals(np.zeros(stages.ridge.shape))
    on_differences, on_outputs = stages.split(sizes)
    on_differences[:2][~np.isin(ON_THE_COMMAND, names)] = np.inf
    on_outputs[:, ~np.isin(stages.predicted.names, names)] = np.inf
    factor = 2 * float((np.abs(signals) / sizes).max())
    if factor <= 2:
        return 1.0
    repair = stages.repair_cost(signals, sizes)
    weight, ridge = DOMINANCE * repair, DOMINANCE * RIDGE * stages.axis_scale**2
    limits = Intervals(0 * signals, sizes, 0 * signals, signals)
    limits.widen(factor - 1, signals)
    limits.centre(weight * factor / limits.pairs)
    fixed, unsolved, best = np.zeros(on_differences.shape, np.bool_), 1.0, (ROUGH_ACCURACY, 1.0)
    for _ in range(MAX_ITERATIONS):
        limits.softness = SOFTNESS * factor * limits.boxes**2 / weight
        diagonal = np.zeros(len(signals))
        limits.add_hessian(diagonal)
        stiffest = (stages.split(diagonal)[1] * stages.output_gains**2).max()
        stages.command(diagonal)[:] += ridge + DAMPING * stiffest * stages.axis_scale**2
        newton, neg_gradient = (
            Newton(stages, fixed, Barrier(diagonal)),
            -ridge * stages.command(signals),
        )
        solve = partial(_step, limits, newton, neg_gradient, weight)
        *_, predictor = solve(0.0, None)
        total = limits.complementarity()
        remaining = limits.complementarity(predictor, 1 / max(limits.steepest_fall(predictor), 1))
        growth, change, step = solve((remaining / total) ** 3 * total / limits.pairs, predictor)
        length = 1 / max(limits.steepest_fall(step) / FRACTION_TO_BOUNDARY, 1)
        limits.move(step, length)
        factor, signals = factor + length * growth, signals + length * change
        unsolved *= 1 - length  # the fraction of the dual residual that is left
        if (np.abs(signals) <= sizes).all():
            return 1.0
        error = max(limits.complementarity() / weight, limits.infeasibility) / factor + unsolved
        best = min(best, (error, factor * (1 - error)))
        if not error > ACCURACY:
            break
    return best[1]


def _step(
    limits: Intervals,
    newton: Newton,
    neg_gradient: Array,
    weight: float,
    product: float,
    predictor: Step | None,
) -> tuple[float, Array, Step]:
    """The step of t, of the signals and of the limits. After it, Σ size · multiplier = `weight`."""

    def widened(growth: float) -> tuple[Array, Step, float]:
        linear = np.zeros(newton.size)
        limits.add_linear(linear, product, predictor, growth)
        signals = newton.step(neg_gradient, linear)
        step = limits.step(signals)
        return signals, step, float(limits.boxes @ (limits.parts + step.parts).sum(axis=0))

    total, total_if_wider = widened(0.0)[2], widened(1.0)[2]
    growth = float(np.divide(weight - total, total_if_wider - total))
    return growth, *widened(growth)[:2]
