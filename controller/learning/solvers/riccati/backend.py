"""The structured backend: pivoting where it applies, and otherwise the interior-point method."""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from sparse_ilc.controller.learning.certificate import (
    HINT_PENALISED,
    HINT_UNPENALISED,
    TOLERANCE,
    UncertifiedError,
    certified_gap,
)
from sparse_ilc.controller.learning.criterion import half_square
from sparse_ilc.controller.learning.solvers.costs import Recursion
from sparse_ilc.controller.learning.solvers.riccati import short_trials
from sparse_ilc.controller.learning.solvers.riccati.duality import (
    Certificate,
    certify_penalised,
    magnitudes,
)
from sparse_ilc.controller.learning.solvers.riccati.feasibility import require_feasible
from sparse_ilc.controller.learning.solvers.riccati.finishing import (
    SUFFICIENT_GAP,
    minimise_penalised,
    minimise_unpenalised,
)
from sparse_ilc.controller.learning.solvers.riccati.gram import Gram, gram_of, times
from sparse_ilc.controller.learning.solvers.riccati.interior_point import InteriorPoint
from sparse_ilc.controller.learning.solvers.riccati.lam_max import lam_max
from sparse_ilc.controller.learning.solvers.riccati.newton import Newton
from sparse_ilc.controller.learning.solvers.riccati.pivoting import pivot
from sparse_ilc.controller.learning.solvers.riccati.problem import Problem
from sparse_ilc.controller.learning.solvers.riccati.stages import Stages
from sparse_ilc.controller.learning.solvers.solution import Point, Solution
from sparse_ilc.controller.learning.specification import ProblemSpec
from sparse_ilc.controller.validation import Array, Mask

ZERO_IS_OPTIMAL = 1e-20  # relative gap of the zero command
_EMPTY = np.zeros(0)


class RiccatiBackend:
    def __init__(self, spec: ProblemSpec, limited: ProblemSpec | None = None) -> None:
        self.stages = Stages(spec, limited)
        self.last: Array = np.zeros(self.stages.ridge.shape)
        self.last_point: InteriorPoint | None = None

    def after(self, command: Array, error: Array) -> "_Subproblem":
        return _Subproblem(self, Problem(self.stages, command, error))

    @property
    def recursion(self) -> Recursion:
        stages = self.stages
        dynamics, _ = stages.weighted_dynamics(np.zeros(stages.predicted.sizes.shape))
        is_modal = stages.realisation.modes is not None
        return Recursion(dynamics.inputs.shape[1], not len(dynamics.full), is_modal)

    def nearest(self, wanted: Array, command: Array, error: Array) -> Solution:
        """The projection of `wanted` on the limits that follow from this trial."""
        problem = Problem(self.stages, wanted, np.zeros(self.stages.w_e.shape), (command, error))
        return _Subproblem(self, problem).unpenalised()

    def is_at_a_limit(self, x: Array) -> bool:
        """Of the command or its rate."""
        stages = self.stages
        return stages.has_limits and bool(
            ((1 + TOLERANCE) * np.abs(stages.differences(x)) > stages.limits).any()
        )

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
    def short(self) -> short_trials.Lifted | None:
        is_short = self.gram and len(self.last) <= short_trials.SHORT
        return short_trials.lifted_of(self.stages) if is_short else None

    @cached_property
    def unrestricted(self) -> Newton:
        return Newton(self.stages, np.zeros(self.stages.penalty_weights.shape, np.bool_))


@dataclass(frozen=True, eq=False)
class _Subproblem:
    """The `v` of a solution holds the command's differences; without a penalty, the command."""

    backend: RiccatiBackend
    problem: Problem

    def lam_max(self) -> float:
        return lam_max(self.problem)

    def cost(self, x: Array) -> float:
        return half_square(self.problem.residual(x.reshape(self.problem.previous.shape)))

    def solve(
        self, lam: float, start: Solution | None = None, factors: Array | None = None
    ) -> Solution:
        backend = self.backend
        weights = backend.stages.penalty_weights * (lam if factors is None else lam * factors)
        best = self._by_pivoting(weights, start.point.v[0] if start else backend.last)
        best = best or self._if_zero_is_optimal(weights)
        # A search over λ passes `start`, and needs a cost that varies smoothly.
        best = best or self._by_interior_points(weights, centred=start is not None)
        gap = self._certified_gap(best, HINT_PENALISED)
        backend.last = backend.last if start else best.differences[0]
        return _solution(best, best.differences, gap, lam)

    def terms(self, solution: Solution) -> Array:
        stages = self.backend.stages
        return magnitudes(stages, stages.penalty_weights * solution.point.v)

    def count(self, solution: Solution) -> int:
        in_use = self._in_use(solution)
        terms = (in_use[order] for order in self.backend.stages.penalised_orders)
        return int(np.count_nonzero(reduce(np.logical_and, terms)))

    def debiased(self, solution: Solution) -> Solution:
        stages, differences = self.backend.stages, solution.point.v
        newton = Newton(stages, ~self._in_use(solution) & (stages.penalty_weights > 0))
        return self._solve_unpenalised(newton, differences[0])

    def unpenalised(self) -> Solution:
        return self._solve_unpenalised(self.backend.unrestricted, self.problem.previous)

    def _in_use(self, solution: Solution) -> Mask:
        """The differences that are not zero, or belong to a group that is not."""
        in_use = solution.point.v.astype(np.bool_)
        if self.backend.stages.has_groups:
            in_use[:] = in_use.any(axis=2, keepdims=True)
        return in_use

    def _certified_gap(self, best: Certificate, hint: str, floor: float = 0.0) -> float:
        try:
            return certified_gap(best.objective, best.excess, hint, floor)
        except UncertifiedError:
            require_feasible(self.problem)
            raise

    def _by_pivoting(self, weights: Array, start: Array) -> Certificate | None:
        problem, backend = self.problem, self.backend
        stages, gram, short = backend.stages, backend.gram, backend.short
        if not gram or backend.is_at_a_limit(start):
            return None
        if short:
            trial = problem.previous, problem.error
            best = Certificate(*short_trials.solve(short, gram, weights, *trial, start))
        else:
            neg_gradient = stages.transposed_times(problem.previous_residual())[:, 0]
            target = neg_gradient + times(gram, problem.previous[:, 0])
            x = pivot(gram, weights[:, :, 0], target, start[:, 0])
            if x is None or not np.isfinite(x).all():
                return None
            best = certify_penalised(problem, weights, x[:, None])
        is_optimal = best.excess <= SUFFICIENT_GAP * best.objective < np.inf
        return best if is_optimal and not problem.overshoot(best.differences[0]) else None

    def _if_zero_is_optimal(self, weights: Array) -> Certificate | None:
        """The interior-point method cannot start above λ_max, or without any error."""
        certificate = certify_penalised(self.problem, weights, 0 * self.backend.last)
        is_optimal = certificate.excess <= ZERO_IS_OPTIMAL * certificate.objective
        is_feasible = is_optimal and not self.problem.overshoot(certificate.differences[0])
        return certificate if is_feasible else None

    def _by_interior_points(self, weights: Array, *, centred: bool) -> Certificate:
        problem, backend = self.problem, self.backend
        earlier, backend.last_point = backend.last_point, None
        point = InteriorPoint(problem, weights, np.zeros(weights.shape, np.bool_))
        if earlier:
            point.resume(problem, earlier)
        best = minimise_penalised(problem, weights, point, centred=centred)
        if best.excess <= TOLERANCE / 2 * best.objective:
            backend.last_point = point
        elif earlier:
            return self._by_interior_points(weights, centred=centred)
        return best

    def _solve_unpenalised(self, newton: Newton, start: Array) -> Solution:
        problem, stages = self.problem, self.backend.stages
        best = minimise_unpenalised(problem, newton, start)
        x = best.differences[0]
        floor = stages.rounding_floor(x, problem.previous, problem.error)
        gap = self._certified_gap(best, HINT_UNPENALISED, floor)
        return _solution(best, x, gap, 0.0)


def _solution(best: Certificate, v: Array, gap: float, lam: float) -> Solution:
    point = Point(best.differences[0].ravel(), v, _EMPTY, _EMPTY)
    return Solution(point, best.objective, best.excess, gap, "riccati", lam, best.penalty)
