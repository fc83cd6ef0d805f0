"""Projection on the limits, for the laws that do not optimise."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from sparse_ilc.controller.learning.limits import Limits
from sparse_ilc.controller.learning.penalties.lasso import Lasso
from sparse_ilc.controller.learning.solvers.dense.program import Program
from sparse_ilc.controller.learning.solvers.dense.support import SupportSolver
from sparse_ilc.controller.learning.solvers.solution import Solution
from sparse_ilc.controller.learning.specification import ProblemSpec
from sparse_ilc.controller.learning.update import Update
from sparse_ilc.controller.validation import Array


class Projection:
    """The limits are those of `spec`. The distance is the criterion of `metric`, without W_f."""

    def __init__(self, spec: ProblemSpec, metric: ProblemSpec) -> None:
        self._spec, self._metric = spec, metric
        self._predicted = spec.predicted_limits
        spec.satisfies_command_limits(np.zeros((spec.samples, spec.model.inputs)))  # checks them

    def __call__(self, wanted: Array, command: Array, error: Array) -> Update:
        """Its objective is half the squared distance from `wanted`: 0 while no limit is active."""
        wanted = wanted.reshape(command.shape)
        update = Update(command=wanted + 0.0, coefficients=wanted.size)
        outputs = self._predicted.values(wanted, command, error)
        is_within = (np.abs(outputs) <= self._predicted.sizes).all()
        if is_within and self._spec.satisfies_command_limits(wanted):
            return update
        nearest = self._nearest(wanted, command, error)
        return replace(
            update,
            command=nearest.point.x.reshape(command.shape),
            objective=nearest.objective,
            gap=nearest.gap,
            solver=nearest.solver,
        )

    def _nearest(self, wanted: Array, command: Array, error: Array) -> Solution:
        solver, limits = self._dense
        problem, start = solver.program.criterion.nearest_to(wanted), wanted.ravel()
        return solver.solve(problem, limits.after(command, error), solver.program.start_at(start))

    @cached_property
    def _dense(self) -> tuple[SupportSolver, Limits]:
        metric = self._metric.criterion()
        limits = self._spec.limits(metric)
        return SupportSolver(Program(metric, limits, Lasso(metric.samples, metric.axes))), limits
