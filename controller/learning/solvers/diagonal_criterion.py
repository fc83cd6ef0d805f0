"""The criterion with diagonal weights, as the operators that both structured solvers use."""

import numpy as np
from scipy import sparse

from sparse_ilc.controller.learning.certificate import optimum_floor
from sparse_ilc.controller.learning.criterion import require_effect
from sparse_ilc.controller.learning.model import bounded_response
from sparse_ilc.controller.learning.specification import ProblemSpec
from sparse_ilc.controller.learning.weights import diagonal_weights
from sparse_ilc.controller.lti.convolution import Convolution
from sparse_ilc.controller.validation import Array


class DiagonalCriterion:
    """A = [W_e J; W_f; W_df]. `f` and `e` are the last trial's command and error."""

    def __init__(self, spec: ProblemSpec) -> None:
        model, samples = spec.model, spec.samples
        self.w_e = _diagonal(spec.error_weight, model.outputs)
        self.w_f, self.w_df = (_diagonal(w, model.inputs) for w in spec.command_weights)
        self.ridge = self.w_f**2 + self.w_df**2
        self.has_ridge = bool(self.ridge.any())

        self.response = bounded_response(model, samples)
        last = samples - np.argmax(self.w_e[::-1] > 0, axis=0)  # later samples have no weight
        counted = self.response * (np.arange(samples)[:, None] < last)[:, :, None]
        gains = np.linalg.norm(self.w_e.max(axis=0)[:, None] * counted, axis=(0, 1))
        require_effect(samples, weighted=bool(self.w_e.any()), responds=bool(gains.any()))
        self.convolution = Convolution(self.response)
        sizes = np.sqrt(gains**2 + self.ridge.max(axis=0))
        self.axis_scale: Array = np.where(sizes > 0, sizes, sizes.max())  # the longest column of A

    def times(self, x: Array) -> Array:
        """A x, flat."""
        return self.stacked(self.w_e * self.convolution.of(x), x, x)

    def transposed_times(self, nu: Array) -> Array:
        """Aᵀν, as a command."""
        on_error = nu[: self.w_e.size].reshape(self.w_e.shape)
        product = self.convolution.transposed(self.w_e * on_error)
        if self.has_ridge:
            on_command, on_change = nu[self.w_e.size :].reshape(2, *product.shape)
            product += self.w_f * on_command + self.w_df * on_change
        return product

    def residual(self, x: Array, f: Array, e: Array) -> Array:
        """b − A x, formed from the change x − f so that a small error keeps its digits."""
        change = x - f
        return self.stacked(self.w_e * (e - self.convolution.of(change)), -x, -change)

    def correlation(self, f: Array, e: Array) -> Array:
        """Jᵀ W_eᵀ W_e (e + J f): the scale for a relative λ."""
        return self.convolution.transposed(self.w_e**2 * (e + self.convolution.of(f)))

    def rounding_floor(self, x: Array, f: Array, e: Array) -> float:
        """The smallest optimum that a relative gap without a penalty is measured against."""
        size = np.linalg.norm(self.residual(0 * x, f, e)) + np.linalg.norm(self.w_e * e)
        summed = np.linalg.norm(self.axis_scale * (np.abs(x) + np.abs(f)))
        return optimum_floor(float(size), 2 * float(summed))

    def stacked(self, weighted_error: Array, command: Array, change: Array) -> Array:
        if not self.has_ridge:
            return weighted_error.ravel()
        return np.concatenate([weighted_error, self.w_f * command, self.w_df * change], axis=None)


def _diagonal(weight: sparse.csr_array, axes: int) -> Array:
    diagonal = diagonal_weights(weight, axes)
    assert diagonal is not None, "coverage.py leaves other weights to the dense solver"
    return diagonal
