"""The criterion without its penalty, on a fixed support: for norm-optimal ILC and debiasing."""

from functools import cached_property, partial

import numpy as np

from sparse_ilc.controller.learning.certificate import (
    HINT_UNPENALISED,
    certified_gap,
    rounding_floor,
)
from sparse_ilc.controller.learning.criterion import Problem, half_square
from sparse_ilc.controller.learning.limits import Bounds
from sparse_ilc.controller.learning.norms.blocks import Block, block_columns, superpose
from sparse_ilc.controller.learning.solvers.dense.augmented_lagrangian import minimise
from sparse_ilc.controller.learning.solvers.dense.block_descent import BlockDescent
from sparse_ilc.controller.learning.solvers.dense.least_distance import LeastDistance
from sparse_ilc.controller.learning.solvers.dense.least_squares import PseudoInverse
from sparse_ilc.controller.learning.solvers.dense.margin import fast_or_careful, within_limits
from sparse_ilc.controller.learning.solvers.dense.program import Program
from sparse_ilc.controller.learning.solvers.solution import Point, Solution
from sparse_ilc.controller.validation import Array

CLEARLY_OVER = 1e-3  # rounding does not take a command this fraction beyond a limit
NEGLIGIBLE = 1e-20  # a relative gap that a second pass would not improve


class SupportSolver:
    """Optimises the heights of disjoint `blocks`; the rest is zero. Default: all coefficients."""

    def __init__(self, program: Program, blocks: list[Block] | None = None) -> None:
        self.program, self._is_whole = program, blocks is None
        self._blocks = [*map(Block, range(program.penalty.size))] if blocks is None else blocks
        self._firsts = np.array([block.first for block in self._blocks], dtype=np.intp)
        self._matrix, self._rows = (
            matrix if blocks is None else block_columns(matrix, blocks)
            for matrix in (program.matrix, program.rows)
        )
        self._sizes = program.sizes[self._firsts]

    @cached_property
    def inverse(self) -> PseudoInverse:
        return PseudoInverse(self._matrix, self._sizes)

    @cached_property
    def _least_distance(self) -> LeastDistance:
        return LeastDistance(self.inverse, self._rows)

    def solve(self, problem: Problem, bounds: Bounds, start: Point) -> Solution:
        """In a direction without effect, the command keeps the value that it has at `start`."""
        if not len(self.program.penalty.ties) and (best := self._unlimited(problem, bounds, start)):
            return best
        limited = partial(self._limited, problem, bounds, start)
        return fast_or_careful(limited) if self.inverse.has_full_rank else limited(fast=False)

    def _unlimited(self, problem: Problem, bounds: Bounds, point: Point) -> Solution | None:
        """The closed form, if it satisfies the limits."""
        residual = problem.residual(point.x)
        for _ in range(2):  # the second pass removes the rounding of the first
            step = self.inverse.step(residual)
            point = self.program.start_at(self._spread(point.v[self._firsts] + step))
            if (overshoot := bounds.overshoot(point.x)) > CLEARLY_OVER:
                return None
            residual = problem.residual(point.x)
            excess = half_square(self.inverse.coordinates(residual))
            if excess <= NEGLIGIBLE * half_square(residual):
                break
        return None if overshoot else self._certified(problem, point, excess, "closed-form")

    def _limited(self, problem: Problem, bounds: Bounds, start: Point, *, fast: bool) -> Solution:
        finish = partial(self._finish, problem, bounds, fast=fast)
        point = within_limits(self.program, bounds, finish, start)
        dual, neg_gradient = self.program.dual_point(problem, bounds, point)
        if not self._is_whole:
            neg_gradient = block_columns(neg_gradient[None], self._blocks)
        stationary = dual.is_stationary(neg_gradient / self._sizes)
        excess = dual.excess(point.x, 0.0, 1.0) if stationary else problem.cost(point.x)
        return self._certified(problem, point, excess, "active-set")

    def _finish(
        self, problem: Problem, bounds: Bounds, margin: float, start: Point, *, fast: bool
    ) -> Point:
        constraints = self.program.constraints(bounds, margin, self._rows)
        target, heights, optimum = problem.target(), start.v[self._firsts], None
        if fast:
            residual, size = problem.residual(start.x), float(np.linalg.norm(target))
            optimum = self._least_distance.solve(
                residual, size, constraints, heights, start.multipliers
            )
        if optimum is None:
            descent = partial(BlockDescent, sizes=self._sizes)
            optimum = minimise(
                self._matrix, target, constraints, descent, heights, start.multipliers
            )
        point = self.program.finished(optimum._replace(v=self._spread(optimum.v)))
        return self.program.polished(point, lambda _: self._blocks, bounds, margin)

    def _spread(self, heights: Array) -> Array:
        if self._is_whole:
            return heights
        return superpose(dict(zip(self._blocks, heights, strict=True)), self.program.penalty.size)

    def _certified(self, problem: Problem, point: Point, excess: float, solver: str) -> Solution:
        objective = problem.cost(point.x)
        floor = rounding_floor(problem, point.x, self.program.sizes * point.v)
        gap = certified_gap(objective, excess, HINT_UNPENALISED, floor)
        return Solution(point, objective, excess, gap, solver)
