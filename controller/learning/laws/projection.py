"""Projection on the limits, for the laws that do not optimise."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from sparse_ilc.controller.learning.certificate import InfeasibleError, UncertifiedError
from sparse_ilc.controller.learning.criterion import half_square
from sparse_ilc.controller.learning.limits import Limits, limit_sizes
from sparse_ilc.controller.learning.model import LinearModel
from sparse_ilc.controller.learning.penalties.lasso import Lasso
from sparse_ilc.controller.learning.solvers.dense.program import Program
from sparse_ilc.controller.learning.solvers.dense.support import SupportSolver
from sparse_ilc.controller.learning.solvers.riccati.coverage import UncoveredError, uncovered
from sparse_ilc.controller.learning.solvers.solution import Solution
from sparse_ilc.controller.learning.specification import MAX_DENSE_VALUES, ProblemSpec
from sparse_ilc.controller.learning.update import Update
from sparse_ilc.controller.validation import Array

if TYPE_CHECKING:
    from sparse_ilc.controller.learning.solvers.riccati.backend import RiccatiBackend


class Projection:
    """The limits are those of `spec`. The distance is the criterion of `metric`, without W_f.

    Without `metric` it is the Euclidean distance.
    """

    def __init__(self, spec: ProblemSpec, metric: ProblemSpec | None = None) -> None:
        self._spec, self._metric = spec, metric or _euclidean(spec)
        self._clips = metric is None and "command_limit" in spec.options
        self._predicted = spec.predicted_limits
        spec.satisfies_command_limits(np.zeros((spec.samples, spec.model.inputs)))  # checks them

    def __call__(self, wanted: Array, command: Array, error: Array) -> Update:
        """Its objective is half the squared distance from `wanted`: 0 while no limit is active."""
        wanted = wanted.reshape(command.shape)
        update = Update(command=wanted + 0.0, coefficients=wanted.size)
        if self._clips:  # that is the projection, unless it exceeds another limit
            shape, limit = command.shape, self._spec.limit_values()["command_limit"]
            sizes = limit_sizes(limit, "command_limit", *shape)
            clipped = np.clip(wanted, -sizes, sizes)
            distance = half_square((wanted - clipped).ravel())
            update = replace(update, command=clipped + 0.0, objective=distance)
        outputs = self._predicted.values(update.command, command, error)
        is_within = (np.abs(outputs) <= self._predicted.sizes).all()
        if is_within and self._spec.satisfies_command_limits(update.command):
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
        """Dense matrices are the last resort, for what the structured solver cannot do."""
        try:
            return self._structured.nearest(wanted, command, error)
        except InfeasibleError:
            raise
        except UncoveredError as feature:
            self._spec.require_dense(f"a limit with {feature}", "do without it, ")
        except UncertifiedError:
            if self._spec.values > MAX_DENSE_VALUES:
                raise
        solver, limits = self._dense
        problem, start = solver.program.criterion.nearest_to(wanted), wanted.ravel()
        return solver.solve(problem, limits.after(command, error), solver.program.start_at(start))

    @cached_property
    def _structured(self) -> "RiccatiBackend":
        if feature := uncovered(self._metric):
            raise UncoveredError(feature)
        from sparse_ilc.controller.learning.solvers.riccati.backend import (
            RiccatiBackend,  # loads Numba
        )

        return RiccatiBackend(self._metric, self._spec)

    @cached_property
    def _dense(self) -> tuple[SupportSolver, Limits]:
        metric = self._metric.criterion()
        limits = self._spec.limits(metric)
        return SupportSolver(Program(metric, limits, Lasso(metric.samples, metric.axes))), limits


def _euclidean(spec: ProblemSpec) -> ProblemSpec:
    identity = LinearModel.from_impulse_response(np.eye(spec.model.inputs)[None], spec.model.dt)
    return ProblemSpec(identity, spec.samples, "norm-optimal", {})
