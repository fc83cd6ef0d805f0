"""The backend with dense matrices. It supports every penalty, weight and limit."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sparse_ilc.controller.learning.criterion import Criterion, Problem
from sparse_ilc.controller.learning.limits import Bounds
from sparse_ilc.controller.learning.norms.blocks import Block
from sparse_ilc.controller.learning.penalties.axis_weights import axis_weights_of
from sparse_ilc.controller.learning.penalties.base import Penalty
from sparse_ilc.controller.learning.penalties.lasso import Lasso
from sparse_ilc.controller.learning.solvers.dense.penalised import PenalisedSolver
from sparse_ilc.controller.learning.solvers.dense.program import Program
from sparse_ilc.controller.learning.solvers.dense.support import SupportSolver
from sparse_ilc.controller.learning.solvers.solution import Solution
from sparse_ilc.controller.learning.specification import ProblemSpec
from sparse_ilc.controller.validation import Array


class DenseBackend:
    def __init__(self, spec: ProblemSpec, criterion: Criterion, penalty: Penalty) -> None:
        options = spec.options
        self.limits = spec.limits(criterion)
        weights = axis_weights_of(options, criterion.axes)
        self.norm = penalty.norm(weights, grouped=options.get("group_axes", False))
        self.program = Program(criterion, self.limits, penalty)
        self.penalised = PenalisedSolver(self.program)
        self._multipliers: Array = np.zeros(len(self.limits.sizes))  # warm start for `least_cost`

    def after(self, command: Array, error: Array) -> "_Subproblem":
        problem = self.program.criterion.after(command, error)
        return _Subproblem(self, problem, self.limits.after(command, error))

    @cached_property
    def unpenalised(self) -> SupportSolver:
        """Works on the samples, since every penalty can represent any command."""
        criterion = self.program.criterion
        return SupportSolver(
            Program(criterion, self.limits, Lasso(criterion.samples, criterion.axes))
        )

    def least_cost(self, problem: Problem, bounds: Bounds) -> Solution:
        program = self.unpenalised.program
        start = replace(program.start_at(problem.previous), multipliers=self._multipliers)
        best = self.unpenalised.solve(problem, bounds, start)
        self._multipliers = best.point.multipliers
        return best


@dataclass(frozen=True, eq=False)
class _Subproblem:
    backend: DenseBackend
    problem: Problem
    bounds: Bounds

    def lam_max(self) -> float:
        return self.backend.program.penalty.lam_max(self.backend.norm, self.problem.correlation())

    def cost(self, x: Array) -> float:
        return self.problem.cost(x)

    def solve(
        self, lam: float, start: Solution | None = None, factors: Array | None = None
    ) -> Solution:
        norm = self.backend.norm if factors is None else self.backend.norm.reweighted(factors)
        point = start.point if start else None
        return self.backend.penalised.solve(self.problem, self.bounds, norm, lam, point)

    def terms(self, solution: Solution) -> Array:
        norm = self.backend.norm
        return norm.terms(solution.point.v[: norm.size])

    def count(self, solution: Solution) -> int:
        return len(self._support(solution))

    def debiased(self, solution: Solution) -> Solution:
        solver = SupportSolver(self.backend.program, self._support(solution))
        return solver.solve(self.problem, self.bounds, solution.point)

    def unpenalised(self) -> Solution:
        return self.backend.least_cost(self.problem, self.bounds)

    def _support(self, solution: Solution) -> list[Block]:
        return self.backend.program.penalty.support(self.backend.norm, solution.point.v)
