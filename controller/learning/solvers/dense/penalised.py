"""One penalised solve: OSQP iterates, the active-set method finishes, then the certificate."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from sparse_ilc.controller.learning.certificate import HINT_PENALISED, certified_gap
from sparse_ilc.controller.learning.criterion import Problem
from sparse_ilc.controller.learning.limits import Bounds
from sparse_ilc.controller.learning.norms.base import BlockNorm, Norm
from sparse_ilc.controller.learning.norms.blocks import superpose
from sparse_ilc.controller.learning.norms.groups import Groups
from sparse_ilc.controller.learning.solvers.dense.augmented_lagrangian import Descent, minimise
from sparse_ilc.controller.learning.solvers.dense.block_descent import BlockDescent
from sparse_ilc.controller.learning.solvers.dense.group_newton import GroupNewton
from sparse_ilc.controller.learning.solvers.dense.margin import within_limits
from sparse_ilc.controller.learning.solvers.dense.osqp_start import OsqpStart
from sparse_ilc.controller.learning.solvers.dense.program import Program
from sparse_ilc.controller.learning.solvers.solution import Point, Solution
from sparse_ilc.controller.validation import Array, Indices

# A coefficient that contributes less than this fraction of the target is a rounded zero.
THRESHOLD, THRESHOLD_AT_LIMITS = 1e-14, 1e-11


class PenalisedSolver:
    """Minimises ½‖b − A B v‖² + λ‖v‖. The result does not depend on the user's units."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._last = program.start_at(np.zeros(program.penalty.size))

    def solve(
        self, problem: Problem, bounds: Bounds, norm: Norm, lam: float, start: Point | None = None
    ) -> Solution:
        """`start` is an earlier solution of this update. The default is the last update's."""
        program, target = self._program, problem.target()

        def solve(margin: float, start: Point) -> Point:
            constraints = program.constraints(bounds, margin, program.rows)
            descent = partial(self._descent, norm, lam)
            best = minimise(
                program.matrix, target, constraints, descent, start.v, start.multipliers
            )
            fraction = THRESHOLD_AT_LIMITS if best.multipliers.any() else THRESHOLD
            threshold = fraction * np.linalg.norm(target) / program.sizes[: norm.size]
            best.v[: norm.size] = norm.thresholded(best.v[: norm.size], threshold)
            point = program.finished(best)
            if not best.multipliers.any():
                return point
            return program.polished(point, program.penalty.support(norm, point.v), bounds, margin)

        point = within_limits(program, bounds, solve, start or self._start(target, norm, lam))
        solution = self._certified(problem, bounds, norm, lam, point)
        self._last = self._last if start else point
        return solution

    def _descent(self, norm: Norm, lam: float, matrix: Array, slack_rows: Indices) -> Descent:
        if isinstance(norm, Groups):
            return GroupNewton(matrix, slack_rows, self._program.sizes, norm, lam)
        assert isinstance(norm, BlockNorm)
        return BlockDescent(matrix, slack_rows, self._program.sizes, norm, lam)

    def _start(self, target: Array, norm: Norm, lam: float) -> Point:
        if not isinstance(norm, BlockNorm):
            return self._last
        penalty, last = self._program.penalty, self._last
        guess = last.v if penalty.matrix is None else last.x
        near, nonzero = self._osqp.structure(target, lam * norm.weights.ravel(), guess)
        coefficients = near[: norm.size] if penalty.matrix is None else penalty.coefficients(near)
        return replace(last, v=superpose(norm.decompose(coefficients, nonzero), penalty.size))

    @cached_property
    def _osqp(self) -> OsqpStart:
        program = self._program
        criterion, penalty = program.criterion, program.penalty
        if penalty.matrix is not None:
            return OsqpStart(criterion.matrix, criterion.axis_scale, penalty.matrix)
        identity = sparse.csr_array(sparse.eye_array(penalty.penalised, penalty.size))
        return OsqpStart(program.matrix, program.sizes, identity)

    def _certified(
        self, problem: Problem, bounds: Bounds, norm: Norm, lam: float, point: Point
    ) -> Solution:
        program = self._program
        dual, neg_gradient = program.dual_point(problem, bounds, point)
        penalty = lam * program.penalty.value(norm, point.x, point.v)
        objective = excess = problem.cost(point.x) + penalty
        if dual.is_stationary((neg_gradient / program.sizes)[norm.size :]):
            excess = dual.excess(
                point.x, penalty, lam / max(lam, norm.dual(neg_gradient[: norm.size]))
            )
        gap = certified_gap(objective, excess, HINT_PENALISED)
        solver = "osqp" if isinstance(norm, BlockNorm) else "newton"
        return Solution(point, objective, excess, gap, solver, lam, penalty)
