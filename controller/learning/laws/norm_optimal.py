"""Norm-optimal ILC: the criterion without a penalty."""

from dataclasses import replace

import numpy as np

from sparse_ilc.controller.learning.arguments import Array, Complex
from sparse_ilc.controller.learning.laws.base import Law, Setting
from sparse_ilc.controller.learning.penalties.lasso import Lasso
from sparse_ilc.controller.learning.solvers.face import FaceSolver
from sparse_ilc.controller.learning.solvers.program import Program
from sparse_ilc.controller.learning.update import Update
from sparse_ilc.controller.learning.weights import constant_weights


class NormOptimalLaw(Law):
    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._criterion = criterion = setting.criterion()
        self._limits = setting.limits(criterion)
        program = Program(criterion, self._limits, Lasso(criterion.samples, criterion.axes))
        self._solver = FaceSolver(program)
        self._last = program.start_at(np.zeros(program.penalty.size))

    def next(self, command: Array, error: Array) -> Update:
        problem, bounds = self._criterion.after(command, error), self._limits.after(command, error)
        start = replace(self._last, x=problem.previous, v=problem.previous)
        best = self._solver.solve(problem, bounds, start)
        self._last = best.point
        return Update(
            command=best.point.x.reshape(command.shape),
            objective=best.objective,
            gap=best.gap,
            solver=best.solver,
            coefficients=command.size,
        )

    def matrices(self) -> tuple[Array, Array]:
        criterion = self._criterion
        heights = criterion.w_e.shape[0], criterion.w_e.shape[0] + criterion.w_f.shape[0]
        inverse = self._solver.inverse.step(np.eye(len(criterion.matrix)))
        on_error, on_command, _ = np.split(inverse, heights, axis=1)
        return np.eye(len(inverse)) - on_command @ criterion.w_f, on_error @ criterion.w_e

    def responses(self, frequencies: Array) -> tuple[Complex, Complex] | None:
        criterion, model = self._criterion, self.setting.model
        w_e = constant_weights(criterion.w_e, model.outputs)
        w_f, w_df = (constant_weights(w, model.inputs) for w in (criterion.w_f, criterion.w_df))
        if w_e is None or w_f is None or w_df is None:
            return None
        response = model.frequency_response(frequencies)
        adjoint, scale = response.conj().mT * w_e, criterion.axis_scale[: model.inputs]
        units = np.outer(scale, scale)
        inverse = np.linalg.pinv((adjoint @ response + np.diag(w_f + w_df)) / units) / units
        return np.asarray(np.eye(model.inputs) - inverse * w_f), inverse @ adjoint
