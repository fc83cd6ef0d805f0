"""The structured backend: pivoting where it applies, and otherwise the interior-point method."""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from sparse_ilc.controller.learning.certificate import (
    HINT_PENALISED,
    HINT_UNPENALISED,
    TOLERANCE,
    certified_gap,
    optimum_floor,
)
from sparse_ilc.controller.learning.criterion import half_square
from sparse_ilc.controller.learning.solvers.riccati.duality import (
    Certificate,
    certify_penalised,
    dual_norm,
)
from sparse_ilc.controller.learning.solvers.riccati.finishing import (
    SUFFICIENT_GAP,
    minimise_penalised,
    minimise_unpenalised,
)
from sparse_ilc.controller.learning.solvers.riccati.gram import Gram, gram_of, times
from sparse_ilc.controller.learning.solvers.riccati.interior_point import InteriorPoint
from sparse_ilc.controller.learning.solvers.riccati.newton import Newton, dynamics_of
from sparse_ilc.controller.learning.solvers.riccati.pivoting import pivot
from sparse_ilc.controller.learning.solvers.riccati.stages import Problem, Stages
from sparse_ilc.controller.learning.solvers.solution import Point, Solution
from sparse_ilc.controller.learning.specification import ProblemSpec
from sparse_ilc.controller.validation import Array, Mask

ZERO_IS_OPTIMAL = 1e-20  # relative gap of the zero command
_EMPTY = np.zeros(0)


class RiccatiBackend:
    def __init__(self, spec: ProblemSpec) -> None:
        self.stages = Stages(spec)
        self.dynamics = dynamics_of(self.stages)
        self.last: Array = np.zeros(self.stages.ridge.shape)
        self.last_point: InteriorPoint | None = None

    def after(self, command: Array, error: Array) -> "_Subproblem":
        return _Subproblem(self, Problem(self.stages, command, error))

    def is_at_a_limit(self, x: Array) -> bool:
        stages = self.stages
        return stages.has_limits and stages.overshoot((1 + TOLERANCE) * stages.differences(x)) > 0

    def newton(self, fixed: Mask) -> Newton:
        return Newton(self.stages, self.dynamics, fixed, np.zeros(fixed.shape))

    @cached_property
    def gram(self) -> Gram | None:
        """None if pivoting does not apply."""
        stages, modes = self.stages, self.stages.realisation.modes
        return (
            gram_of(stages, modes)
            if modes and stages.depth == len(stages.axis_scale) == 1
            else None
        )

    @cached_property
    def unrestricted(self) -> Newton:
        return self.newton(np.zeros(self.stages.penalty_weights.shape, np.bool_))


@dataclass(frozen=True, eq=False)
class _Subproblem:
    """The `v` of a solution holds the command's differences; without a penalty, the command."""

    backend: RiccatiBackend
    problem: Problem

    def lam_max(self) -> float:
        stages, problem = self.backend.stages, self.problem
        without_command = problem.error + stages.response.of(problem.previous)
        correlation = stages.response.transposed(stages.w_e**2 * without_command)
        if 0 in stages.penalised_orders:  # sparse fused uses the λ_max of lasso
            return float((np.abs(correlation) / stages.penalty_weights[0]).max())
        return dual_norm(stages, stages.penalty_weights, correlation)

    def cost(self, x: Array) -> float:
        return half_square(self.problem.residual(x.reshape(self.problem.previous.shape)))

    def solve(
        self, lam: float, start: Solution | None = None, factors: Array | None = None
    ) -> Solution:
        backend = self.backend
        weights = backend.stages.penalty_weights * (lam if factors is None else lam * factors)
        best = self._by_pivoting(weights, start.point.v[0] if start else backend.last)
        best = best or self._if_zero_is_optimal(weights) or self._by_interior_points(weights)
        gap = certified_gap(best.objective, best.excess, HINT_PENALISED)
        backend.last = backend.last if start else best.differences[0]
        return _solution(best, best.differences, gap, lam)

    def terms(self, solution: Solution) -> Array:
        return self.backend.stages.penalty_weights * np.abs(solution.point.v)

    def count(self, solution: Solution) -> int:
        terms = (solution.point.v[order] for order in self.backend.stages.penalised_orders)
        return int(np.count_nonzero(reduce(np.logical_and, terms)))

    def debiased(self, solution: Solution) -> Solution:
        differences = solution.point.v
        newton = self.backend.newton((differences == 0) & (self.backend.stages.penalty_weights > 0))
        return self._solve_unpenalised(newton, differences[0])

    def unpenalised(self) -> Solution:
        return self._solve_unpenalised(self.backend.unrestricted, self.problem.previous)

    def _by_pivoting(self, weights: Array, start: Array) -> Certificate | None:
        problem, stages, gram = self.problem, self.backend.stages, self.backend.gram
        if not gram or self.backend.is_at_a_limit(start):
            return None
        neg_gradient = stages.transposed_times(problem.previous_residual())[:, 0]
        x = pivot(
            gram, weights[:, :, 0], neg_gradient + times(gram, problem.previous[:, 0]), start[:, 0]
        )
        if x is None or not np.isfinite(x).all():
            return None
        certificate = certify_penalised(problem, weights, x[:, None])
        good = (
            certificate.excess <= SUFFICIENT_GAP * certificate.objective
            and not stages.overshoot(certificate.differences)
        )
        return certificate if good else None

    def _if_zero_is_optimal(self, weights: Array) -> Certificate | None:
        """The interior-point method cannot start above λ_max, or without any error."""
        certificate = certify_penalised(self.problem, weights, 0 * self.backend.last)
        return (
            certificate if certificate.excess <= ZERO_IS_OPTIMAL * certificate.objective else None
        )

    def _by_interior_points(self, weights: Array) -> Certificate:
        problem, backend = self.problem, self.backend
        earlier, backend.last_point = backend.last_point, None
        point = InteriorPoint(problem, backend.dynamics, weights, np.zeros(weights.shape, np.bool_))
        if earlier:
            point.resume(problem, earlier)
        best = minimise_penalised(problem, weights, point)
        if best.excess <= TOLERANCE / 2 * best.objective:
            backend.last_point = point
        elif earlier:
            return self._by_interior_points(weights)
        return best

    def _solve_unpenalised(self, newton: Newton, start: Array) -> Solution:
        problem, stages = self.problem, self.backend.stages
        best = minimise_unpenalised(problem, self.backend.dynamics, newton, start)
        x = best.differences[0]
        size = np.linalg.norm(problem.residual(0 * x)) + np.linalg.norm(stages.w_e * problem.error)
        summed = np.linalg.norm(stages.axis_scale * (np.abs(x) + np.abs(problem.previous)))
        floor = optimum_floor(float(size), 2 * float(summed))
        gap = certified_gap(best.objective, best.excess, HINT_UNPENALISED, floor)
        return _solution(best, x, gap, 0.0)


def _solution(best: Certificate, v: Array, gap: float, lam: float) -> Solution:
    point = Point(best.differences[0].ravel(), v, _EMPTY, _EMPTY)
    return Solution(point, best.objective, best.excess, gap, "riccati", lam, best.penalty)
