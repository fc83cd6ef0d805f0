"""The paper's constrained form: minimise ‖v‖ subject to cost = ½‖b − A x‖² ≤ τ.

It has the optimum of the penalised form at the λ whose cost is τ. That cost rises with λ, and is
piecewise linear in λ², so a secant search in λ² ends in a few steps.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from sparse_ilc.controller.learning.certificate import certified_gap
from sparse_ilc.controller.learning.solvers.solution import Solution
from sparse_ilc.controller.validation import Array

AIM = 1e-8  # of the gap: the cost is aimed a little below τ, so that rounding keeps it there
MAX_STEPS = 80


class _Probe(NamedTuple):
    square: float  # λ²
    cost: float


def least_penalty(
    cost: Callable[[Array], float],
    tau: float,
    lam: float,
    solve: Callable[[float, Solution | None], Solution],
) -> Solution:
    """`solve` is the penalised form, from λ and a start. `lam` is a first guess.

    Any x within τ has λ‖v‖ ≥ (the penalised optimum) − τ, which certifies the result.
    """
    below, over, earlier = _Probe(0.0, 0.0), _Probe(math.inf, math.inf), None
    best, solution = None, None
    for _ in range(MAX_STEPS):
        solution = solve(lam, solution)
        probe = _Probe(lam**2, cost(solution.point.x))
        charge = solution.charge
        if probe.cost <= tau:
            excess = (solution.excess + tau - probe.cost) / lam
            below, best = probe, replace(solution, objective=charge / lam, excess=excess)
            if not charge or tau - probe.cost <= 2 * AIM * charge:
                break
        else:
            over = probe
        square = _next_square(earlier, probe, below, over, tau - min(AIM * charge, tau / 2))
        if not below.square < square < over.square:
            break
        earlier, lam = probe, math.sqrt(square)
    assert solution is not None
    best = best or replace(solution, excess=solution.objective)
    return replace(best, gap=certified_gap(best.objective, best.excess, "raise tau"))


def _next_square(
    earlier: _Probe | None, latest: _Probe, below: _Probe, over: _Probe, goal: float
) -> float:
    least, most = max(below.square, latest.square / 1e4), min(over.square, latest.square * 1e4)
    if earlier and earlier.cost != latest.cost:
        slope = (latest.cost - earlier.cost) / (latest.square - earlier.square)
        if least < (secant := latest.square + (goal - latest.cost) / slope) < most:
            return secant
    return math.sqrt(least) * math.sqrt(most)
