"""The criterion's matrix A = [W_e J; W_f; W_df] as an operator, which is never formed."""

import math

import numpy as np
from scipy import sparse

from sparse_ilc.controller.learning.certificate import optimum_floor
from sparse_ilc.controller.learning.criterion import half_square, require_effect
from sparse_ilc.controller.learning.model import bounded_response
from sparse_ilc.controller.learning.specification import ProblemSpec
from sparse_ilc.controller.learning.weights import diagonal_weights
from sparse_ilc.controller.lti.convolution import Convolution
from sparse_ilc.controller.validation import Array


class WeightedModel:
    """Commands are `(samples, inputs)`, and weighted signals are flat.

    `column_norms` are those of A, in the shape of a command. `axis_scale` has the largest of each
    input: multiplying by it removes the command's units.
    """

    def __init__(self, spec: ProblemSpec) -> None:
        self.w_e, (self.w_f, self.w_df) = spec.error_weight, spec.command_weights
        self.response = bounded_response(spec.model, spec.samples)
        self.convolution, self._w_e_transposed = Convolution(self.response), self.w_e.T.tocsr()
        squares = _column_squares(self.w_e, self.response)
        require_effect(spec.samples, weighted=bool(self.w_e.shape[0]), responds=bool(squares.any()))
        for weight in spec.command_weights:
            if weight.nnz:
                squares += weight.power(2).sum(axis=0).reshape(squares.shape)
        self.column_norms: Array = np.sqrt(squares)
        largest = self.column_norms.max(axis=0)
        self.axis_scale: Array = np.where(largest > 0, largest, largest.max())

    def of(self, command: Array) -> Array:
        """W_e J x."""
        return np.asarray(self.w_e @ self.convolution.of(command).ravel())

    def transposed(self, weighted: Array) -> Array:
        """Jᵀ W_eᵀ y."""
        error = self._w_e_transposed @ weighted
        return self.convolution.transposed(error.reshape(len(self.response), -1))


class WeightedProblem:
    """The criterion ½‖b − A x‖² after a trial of `command` that gave `error`."""

    def __init__(self, model: WeightedModel, command: Array, error: Array) -> None:
        self._model, self._command, self._error = model, command, model.w_e @ error.ravel()

    def cost(self, x: Array) -> float:
        predicted, others = self._residuals(x)
        return half_square(predicted) + sum(half_square(each) for _, each in others)

    def cost_and_slope(self, x: Array) -> tuple[float, Array]:
        """The slope is the negative gradient Aᵀ (b − A x), in the shape of a command."""
        predicted, others = self._residuals(x)
        cost, slope = half_square(predicted), self._model.transposed(predicted)
        for weight, residual in others:
            cost += half_square(residual)
            slope += (residual @ weight).reshape(slope.shape)
        return cost, slope

    def correlation(self) -> Array:
        """Jᵀ W_eᵀ W_e (e + J f): the scale for a relative λ."""
        return self._model.transposed(self._error + self._model.of(self._command))

    def rounding_floor(self, x: Array, terms: Array) -> float:
        """As `certificate.rounding_floor`."""
        size = math.sqrt(2 * self.cost(0 * x)) + float(np.linalg.norm(self._error))
        sizes = np.abs(x).reshape(self._command.shape) + np.abs(self._command)
        summed = np.linalg.norm(self._model.column_norms * sizes) + np.linalg.norm(terms)
        return optimum_floor(size, float(summed))

    def _residuals(self, x: Array) -> tuple[Array, list[tuple[sparse.csr_array, Array]]]:
        """Formed from the change of the command, so that a small error keeps its digits."""
        model, change = self._model, x.reshape(self._command.shape) - self._command
        pairs = (model.w_f, x), (model.w_df, change)
        others = [(weight, -(weight @ each.ravel())) for weight, each in pairs if weight.shape[0]]
        return self._error - model.of(change), others


def _column_squares(w_e: sparse.csr_array, response: Array) -> Array:
    """The squared norm of each column of W_e J, and exactly zero for an input without effect."""
    samples, outputs, inputs = response.shape
    diagonal = diagonal_weights(w_e, outputs)
    if diagonal is None:  # row by row, W_e J is Jᵀ applied to that row
        convolution, squares = Convolution(response), np.zeros((samples, inputs))
        for row in range(w_e.shape[0]):
            squares += convolution.transposed(w_e[[row]].toarray().reshape(samples, -1)) ** 2
        weighted = w_e.power(2).sum(axis=0).reshape(samples, outputs) > 0
    else:
        squares, weighted = Convolution(response**2).transposed(diagonal**2), diagonal > 0
    # A transform leaves rounding where the product is zero, so the first effect is found apart.
    last = np.where(weighted.any(axis=0), samples - 1 - weighted[::-1].argmax(axis=0), -1)
    responds = response != 0
    first = np.where(responds.any(axis=0), responds.argmax(axis=0), samples)
    latest = (last[:, None] - first).max(axis=0)
    return np.where(np.arange(samples)[:, None] <= latest, np.maximum(squares, 0.0), 0.0)
