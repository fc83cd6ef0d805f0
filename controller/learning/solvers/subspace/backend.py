"""Solves and certifies an update in the span of the basis functions.

The certificate is that of `certificate.py`, on the final command and its true residual r. Its dual
point ν is r, with the part in the span of A Ψ replaced by the reduced problem's residual. A lower
bound for some of the limits' rows holds for all of them, so the other rows are not needed.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from sparse_ilc.controller.learning.certificate import (
    HINT_PENALISED,
    HINT_UNPENALISED,
    STATIONARY,
    certified_gap,
)
from sparse_ilc.controller.learning.criterion import half_square
from sparse_ilc.controller.learning.limits import ON_THE_COMMAND
from sparse_ilc.controller.learning.solvers.dense.augmented_lagrangian import Optimum
from sparse_ilc.controller.learning.solvers.dense.penalised import THRESHOLD, THRESHOLD_AT_LIMITS
from sparse_ilc.controller.learning.solvers.solution import Point, Solution
from sparse_ilc.controller.learning.solvers.subspace.generation import TrialLimits
from sparse_ilc.controller.learning.solvers.subspace.homotopy import by_homotopy
from sparse_ilc.controller.learning.solvers.subspace.limit_rows import LimitRows
from sparse_ilc.controller.learning.solvers.subspace.reduced import Reduced
from sparse_ilc.controller.learning.solvers.subspace.span import Span
from sparse_ilc.controller.learning.specification import ProblemSpec
from sparse_ilc.controller.learning.weighted_model import WeightedProblem
from sparse_ilc.controller.validation import Array, Indices

PASSES, SETTLED = 3, 1e-14  # of the objective: a larger error in the reduced target is corrected


class SubspaceBackend:
    """`rows` and `last` are the warm start."""

    def __init__(self, spec: ProblemSpec, span: Span) -> None:
        self.span, self.limits = span, LimitRows(spec, span)
        self.rows = self.limits.at(np.zeros(0, np.intp))
        self.last = Optimum(np.zeros(len(span.effects)), np.zeros(0), np.zeros(0))

    def after(self, command: Array, error: Array) -> "_Subproblem":
        limits = TrialLimits(self.limits, self.limits.names, self.rows, command, error)
        return _Subproblem(self, WeightedProblem(self.span.weighted, command, error), limits)

    def nearest(self, wanted: Array, support: Indices) -> Point:
        """Within the limits that need no measured error. The backend must not have solved yet."""
        names = [name for name in self.limits.names if name in ON_THE_COMMAND]
        unmeasured = np.zeros(self.span.weighted.response.shape[:2])
        limits = TrialLimits(self.limits, names, self.rows, wanted, unmeasured)
        problem = WeightedProblem(self.span.weighted, wanted, unmeasured)
        return _Subproblem(self, problem, limits).minimum(support, None, self.last).point


class _Subproblem:
    def __init__(
        self, backend: SubspaceBackend, problem: WeightedProblem, limits: TrialLimits
    ) -> None:
        self._backend, self._problem, self._limits = backend, problem, limits
        self._span, self._last = backend.span, backend.last
        self._all = np.arange(len(self._last.v))
        _, gradient = problem.cost_and_slope(self._span.command(self._last.v))
        self._target = self._span.matrix @ self._last.v + self._span.projected(gradient)

    def lam_max(self) -> float:
        return float(np.abs(self._span.gradient(self._problem.correlation())).max())

    def cost(self, x: Array) -> float:
        return self._problem.cost(x)

    def solve(
        self, lam: float, start: Solution | None = None, factors: Array | None = None
    ) -> Solution:
        weights = np.full(len(self._all), lam) if factors is None else lam * factors.ravel()
        best = self.minimum(self._all, weights, _as_start(start) if start else self._last)
        if not start:
            self._remember(best.point)
        return replace(best, lam=lam)

    def terms(self, solution: Solution) -> Array:
        return np.abs(solution.point.v)[:, None]

    def count(self, solution: Solution) -> int:
        return int(np.count_nonzero(solution.point.v))

    def debiased(self, solution: Solution) -> Solution:
        return self.minimum(np.flatnonzero(solution.point.v), None, _as_start(solution))

    def unpenalised(self) -> Solution:
        return self.minimum(self._all, None, self._last._replace(v=0 * self._last.v))

    def minimum(self, support: Indices, weights: Array | None, start: Optimum) -> Solution:
        """Over the coefficients in `support`, with the penalty Σ weights |v| or with none."""
        span = self._span
        for _ in range(PASSES):
            point, slack = self._limits.within(partial(self._reduced, support, weights), start)
            cost, slope = self._problem.cost_and_slope(point.x)
            residual, v, mu = span.projected(slope), point.v, point.multipliers
            penalty = 0.0 if weights is None else float(weights @ np.abs(v))
            if half_square(residual - point.dual) <= SETTLED * (cost + penalty):
                break
            self._target, start = span.matrix @ v + residual, Optimum(v, point.dual, mu)
        gradient = point.dual @ span.matrix - mu @ self._limits.rows.matrix
        scaling = 1.0 if weights is None else 1 / max(1.0, float(np.abs(gradient / weights).max()))
        distance = half_square(residual - scaling * point.dual) + (1 - scaling) ** 2 * cost
        excess = distance + penalty + scaling * float(np.abs(mu) @ slack - gradient @ v)
        if weights is not None:
            gap = certified_gap(cost + penalty, excess, HINT_PENALISED)
            return Solution(point, cost + penalty, excess, gap, "active-set", penalty=penalty)
        size = math.sqrt(2 * cost) + np.linalg.norm(mu)
        if (np.abs(gradient / span.sizes)[support] > STATIONARY * size).any():
            excess = cost
        floor = self._problem.rounding_floor(point.x, span.sizes * v)
        gap = certified_gap(cost, excess, HINT_UNPENALISED, floor)
        return Solution(point, cost, excess, gap, "active-set" if mu.any() else "closed-form")

    def _reduced(
        self,
        support: Indices,
        weights: Array | None,
        rows: Array,
        centre: Array,
        widths: Array,
        start: Optimum,
    ) -> Optimum:
        matrix, sizes = self._span.matrix[:, support], self._span.sizes[support]
        problem = Reduced(matrix, self._target, sizes, weights, rows[:, support], centre, widths)
        best = (
            problem.in_closed_form()
            or by_homotopy(problem, start.v[support], start.multipliers)
            or problem.by_active_set(start.v[support], start.multipliers)
        )
        v = np.zeros(len(self._all))
        v[support] = best.v
        if weights is not None:
            fraction = THRESHOLD_AT_LIMITS if best.multipliers.any() else THRESHOLD
            v[np.abs(v) * sizes <= fraction * np.linalg.norm(self._target)] = 0.0
        return Optimum(v, best.dual, best.multipliers)

    def _remember(self, point: Point) -> None:
        self._backend.rows, multipliers = self._limits.for_next_trial(point)
        self._backend.last = Optimum(point.v, point.dual, multipliers)


def _as_start(solution: Solution) -> Optimum:
    return Optimum(solution.point.v, solution.point.dual, solution.point.multipliers)
