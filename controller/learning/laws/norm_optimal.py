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
        return norm_optimal_filters(model.frequency_response(frequencies), w_e, w_f, w_df)


def norm_optimal_filters(
    j: Complex, w_e: Array, w_f: Array, w_df: Array
) -> tuple[Complex, Complex]:
    """Q and Q L at each frequency of `j`. The weights are squared, with one for each axis."""
    adjoint = j.conj().mT * w_e
    hessian = adjoint @ j + np.diag(w_f + w_df)
    sizes = np.sqrt(np.maximum(hessian.diagonal(0, 1, 2).real, 1e-300))  # to remove the units
    units = sizes[:, :, None] * sizes[:, None]
    inverse = np.linalg.pinv(hessian / units, hermitian=True) / units
    return np.asarray(np.eye(j.shape[2]) - inverse * w_f), inverse @ adjoint
