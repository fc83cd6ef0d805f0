"""One penalised solve: OSQP iterates, an exact method finishes, then the certificate."""

from dataclasses import replace
from functools import cached_property, partial
from typing import TypeGuard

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
from sparse_ilc.controller.learning.solvers.dense.block_table import BlockEffects
from sparse_ilc.controller.learning.solvers.dense.free_columns import independent_columns
from sparse_ilc.controller.learning.solvers.dense.group_newton import GroupNewton
from sparse_ilc.controller.learning.solvers.dense.margin import fast_or_careful, within_limits
from sparse_ilc.controller.learning.solvers.dense.newton import Newton
from sparse_ilc.controller.learning.solvers.dense.osqp_start import OsqpStart
from sparse_ilc.controller.learning.solvers.dense.program import Program
from sparse_ilc.controller.learning.solvers.solution import Point, Solution
from sparse_ilc.controller.validation import Array, Indices

# A coefficient that contributes less than this fraction of the target is a rounded zero.
THRESHOLD, THRESHOLD_AT_LIMITS = 1e-14, 1e-11
WARM = 0.25  # a smaller relative change of the target leaves most of the structure as it was
INDEPENDENT = 1e-5  # the normal equations cannot tell a smaller gain from none


class PenalisedSolver:
    """Minimises ½‖b − A B v‖² + λ‖v‖. The result does not depend on the user's units."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._last = program.start_at(np.zeros(program.penalty.size))
        self._last_target: Array = np.zeros(len(program.matrix))

    def solve(
        self, problem: Problem, bounds: Bounds, norm: Norm, lam: float, start: Point | None = None
    ) -> Solution:
        """`start` is an earlier solution of this update. The default is the last update's."""
        target = problem.target()
        first = start or self._start(target, bounds, norm, lam)

        def certified(*, fast: bool) -> Solution:
            finish = partial(self._finish, target, bounds, norm, lam, fast=fast)
            point = within_limits(self._program, bounds, finish, first)
            return self._certified(problem, bounds, norm, lam, point)

        solution = fast_or_careful(certified) if self._suits_newton(norm) else certified(fast=False)
        if not start:
            self._last, self._last_target = solution.point, target
        return solution

    def _finish(
        self,
        target: Array,
        bounds: Bounds,
        norm: Norm,
        lam: float,
        margin: float,
        start: Point,
        *,
        fast: bool,
    ) -> Point:
        """By Newton's method if `fast`. The active-set method continues wherever that stops."""
        program, best, is_optimal = self._program, None, False
        constraints = program.constraints(bounds, margin, program.rows)
        if fast and self._suits_newton(norm):
            best, is_optimal = Newton(
                self._effects, target, constraints, norm, lam, start.v, start.multipliers
            ).solve()
        if not (best and is_optimal):
            near, descent = best or start, partial(self._descent, norm, lam)
            best = minimise(program.matrix, target, constraints, descent, near.v, near.multipliers)
        fraction = THRESHOLD_AT_LIMITS if best.multipliers.any() else THRESHOLD
        threshold = fraction * np.linalg.norm(target) / program.sizes[: norm.size]
        best.v[: norm.size] = norm.thresholded(best.v[: norm.size], threshold)
        point = program.finished(best)
        if not best.multipliers.any():
            return point
        return program.polished(point, partial(program.penalty.support, norm), bounds, margin)

    def _suits_newton(self, norm: Norm) -> TypeGuard[BlockNorm]:
        return isinstance(norm, BlockNorm) and self._free_columns_are_independent

    @cached_property
    def _effects(self) -> BlockEffects:
        return BlockEffects(self._program.matrix, self._program.rows, self._program.penalty.axes)

    @cached_property
    def _free_columns_are_independent(self) -> bool:
        program, first = self._program, self._program.penalty.penalised
        free = program.matrix[:, first:]
        kept = independent_columns(free, program.sizes[first:], INDEPENDENT)[2]
        return len(kept) == len(free.T)

    def _descent(self, norm: Norm, lam: float, matrix: Array, slack_rows: Indices) -> Descent:
        if isinstance(norm, Groups):
            return GroupNewton(matrix, slack_rows, self._program.sizes, norm, lam)
        assert isinstance(norm, BlockNorm)
        return BlockDescent(matrix, slack_rows, self._program.sizes, norm, lam)

    def _start(self, target: Array, bounds: Bounds, norm: Norm, lam: float) -> Point:
        """OSQP's estimate; or the last solution, if the problem has hardly changed since."""
        penalty, last = self._program.penalty, self._last
        change = np.linalg.norm(target - self._last_target)
        if not isinstance(norm, BlockNorm) or change < WARM * np.linalg.norm(target):
            return last
        guess = last.v if penalty.matrix is None else last.x
        on_limits, on_ties = np.split(last.multipliers, [len(bounds.sizes)])
        near, nonzero, on_limits = self._osqp.structure(
            target, lam * norm.weights.ravel(), guess, bounds.centre, bounds.sizes, on_limits
        )
        coefficients = near[: norm.size] if penalty.matrix is None else penalty.coefficients(near)
        v = superpose(norm.decompose(coefficients, nonzero), penalty.size)
        return replace(last, v=v, multipliers=np.concatenate([on_limits, on_ties]))

    @cached_property
    def _osqp(self) -> OsqpStart:
        program = self._program
        criterion, penalty = program.criterion, program.penalty
        if penalty.matrix is not None:
            rows = program.limits.matrix
            return OsqpStart(criterion.matrix, criterion.axis_scale, penalty.matrix, rows)
        identity = sparse.csr_array(sparse.eye_array(penalty.penalised, penalty.size))
        return OsqpStart(program.matrix, program.sizes, identity, program.rows)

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
