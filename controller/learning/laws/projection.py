"""Projection on the limits, for the laws that do not optimise."""

from dataclasses import replace

from sparse_ilc.controller.learning.criterion import Criterion
from sparse_ilc.controller.learning.penalties.lasso import Lasso
from sparse_ilc.controller.learning.solvers.dense.program import Program
from sparse_ilc.controller.learning.solvers.dense.support import SupportSolver
from sparse_ilc.controller.learning.specification import ProblemSpec
from sparse_ilc.controller.learning.update import Update
from sparse_ilc.controller.validation import Array


class Projection:
    """Distance is measured by the matrix A of `metric`, which has no W_f."""

    def __init__(self, spec: ProblemSpec, metric: Criterion) -> None:
        self._metric, self._limits = metric, spec.limits(metric)
        self._program = Program(metric, self._limits, Lasso(metric.samples, metric.axes))
        self._solver = SupportSolver(self._program)

    def __call__(self, wanted: Array, command: Array, error: Array) -> Update:
        """Its objective is half the squared distance from `wanted`: 0 while no limit is active."""
        update = Update(command=wanted.reshape(command.shape) + 0.0, coefficients=wanted.size)
        bounds = self._limits.after(command, error)
        if not bounds.overshoot(wanted):
            return update
        problem = self._metric.nearest_to(wanted)
        nearest = self._solver.solve(problem, bounds, self._program.start_at(wanted))
        return replace(
            update,
            command=nearest.point.x.reshape(command.shape),
            objective=nearest.objective,
            gap=nearest.gap,
            solver=nearest.solver,
        )
