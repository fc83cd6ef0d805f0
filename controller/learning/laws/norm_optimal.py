"""Norm-optimal ILC: the criterion without a penalty."""

import numpy as np

from sparse_ilc.controller.learning.laws.base import Law
from sparse_ilc.controller.learning.solvers.interface import as_update
from sparse_ilc.controller.learning.solvers.selection import SolverSelection
from sparse_ilc.controller.learning.specification import ProblemSpec
from sparse_ilc.controller.learning.update import Update
from sparse_ilc.controller.learning.weights import constant_weights
from sparse_ilc.controller.validation import Array, Complex


class NormOptimalLaw(Law):
    def __init__(self, spec: ProblemSpec) -> None:
        super().__init__(spec)
        self._paths = SolverSelection(spec)

    def next(self, command: Array, error: Array) -> Update:
        best = self._paths.first_certified(
            command, error, lambda subproblem: subproblem.unpenalised()
        )
        return as_update(best, command.shape, command.size)

    def matrices(self) -> tuple[Array, Array]:
        criterion = self._paths.dense.program.criterion
        heights = criterion.w_e.shape[0], criterion.w_e.shape[0] + criterion.w_f.shape[0]
        inverse = self._paths.dense.unpenalised.inverse.step(np.eye(len(criterion.matrix)))
        on_error, on_command, _ = np.split(inverse, heights, axis=1)
        return np.eye(len(inverse)) - on_command @ criterion.w_f, on_error @ criterion.w_e

    def responses(self, frequencies: Array) -> tuple[Complex, Complex] | None:
        criterion, model = self._paths.dense.program.criterion, self.spec.model
        w_e = constant_weights(criterion.w_e, model.outputs)
        w_f, w_df = (constant_weights(w, model.inputs) for w in (criterion.w_f, criterion.w_df))
        if w_e is None or w_f is None or w_df is None:
            return None
        response = model.frequency_response(frequencies)
        adjoint, scale = response.conj().mT * w_e, criterion.axis_scale[: model.inputs]
        units = np.outer(scale, scale)
        inverse = np.linalg.pinv((adjoint @ response + np.diag(w_f + w_df)) / units) / units
        return np.asarray(np.eye(model.inputs) - inverse * w_f), inverse @ adjoint
