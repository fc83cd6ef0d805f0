"""The constrained form: minimise ‖v‖ subject to cost = ½‖b − A x‖² ≤ τ.

Its solution is that of the penalised form at the λ for which the cost equals τ. The cost rises with
λ and is piecewise linear in λ², so a safeguarded secant search in λ² ends in a few steps.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from sparse_ilc.controller.learning.certificate import certified_gap
from sparse_ilc.controller.learning.solvers.solution import Solution
from sparse_ilc.controller.validation import Array

MARGIN = 1e-8  # relative gap given up to keep the cost below τ in spite of rounding
MAX_STEPS = 80


class _Evaluation(NamedTuple):
    square: float  # λ²
    cost: float


def least_penalty(
    cost: Callable[[Array], float],
    tau: float,
    lam: float,
    solve: Callable[[float, Solution | None], Solution],
) -> Solution:
    """`solve` solves the penalised form, given λ and a start. `lam` is a first guess.

    Any x with a cost of at most τ has λ‖v‖ ≥ (the penalised optimum) − τ, which certifies the
    result.
    """
    below, above, earlier = _Evaluation(0.0, 0.0), _Evaluation(math.inf, math.inf), None
    best, solution = None, None
    for _ in range(MAX_STEPS):
        solution = solve(lam, solution)
        latest = _Evaluation(lam**2, cost(solution.point.x))
        penalty = solution.penalty
        if latest.cost <= tau:
            excess = (solution.excess + tau - latest.cost) / lam
            below = latest
            if not best or excess < best.excess:  # an interior point's cost is slightly noisy
                best = replace(solution, objective=penalty / lam, excess=excess)
            if not penalty or tau - latest.cost <= 2 * MARGIN * penalty:
                break
        else:
            above = latest
        square = _next_square(earlier, latest, below, above, tau - min(MARGIN * penalty, tau / 2))
        if not below.square < square < above.square:
            break
        earlier, lam = latest, math.sqrt(square)
    assert solution is not None
    best = best or replace(solution, excess=solution.objective)
    return replace(best, gap=certified_gap(best.objective, best.excess, "raise tau"))


def _next_square(
    earlier: _Evaluation | None,
    latest: _Evaluation,
    below: _Evaluation,
    above: _Evaluation,
    goal: float,
) -> float:
    least, most = max(below.square, latest.square / 1e4), min(above.square, latest.square * 1e4)
    if earlier and earlier.cost != latest.cost and earlier.square != latest.square:
        slope = (latest.cost - earlier.cost) / (latest.square - earlier.square)
        if least < (secant := latest.square + (goal - latest.cost) / slope) < most:
            return secant
    return math.sqrt(least) * math.sqrt(most)
