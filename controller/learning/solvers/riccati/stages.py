"""The criterion sample by sample, with no matrix of the whole trial.

Every penalty and limit of the Riccati solver acts on a difference of the command. So a command is
stored as its `differences`, `(depth + 1, samples, axes)`: entry k is its k-th difference from rest.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sparse_ilc.controller.learning.criterion import require_effect
from sparse_ilc.controller.learning.limits import ON_THE_COMMAND, limit_sizes
from sparse_ilc.controller.learning.model import bounded_response, state_space
from sparse_ilc.controller.learning.penalties.axis_weights import axis_weights_of
from sparse_ilc.controller.learning.solvers.riccati.realisation import realise
from sparse_ilc.controller.learning.specification import ProblemSpec
from sparse_ilc.controller.learning.weights import diagonal_weights
from sparse_ilc.controller.lti.convolution import Convolution
from sparse_ilc.controller.lti.state_space import StateSpace
from sparse_ilc.controller.validation import Array


class Stages:
    """A = [W_e J; W_f; W_df] as an operator, with the differences' penalty weights and limits."""

    def __init__(self, spec: ProblemSpec) -> None:
        model, samples = spec.model, spec.samples
        self.w_e = _diagonal(spec.error_weight, model.outputs)
        self.w_f, self.w_df = (_diagonal(w, model.inputs) for w in spec.command_weights)
        self.ridge = self.w_f**2 + self.w_df**2
        self.has_ridge = bool(self.ridge.any())

        weights = np.outer(_difference_weights(spec), axis_weights_of(spec.options, model.inputs))
        self.depth = len(weights) - 1
        self.penalised_orders: list[int] = np.flatnonzero(weights[:, 0]).tolist()
        self.penalty_weights: Array = np.repeat(weights[:, None], samples, axis=1)
        self.limits: Array = np.full(self.penalty_weights.shape, np.inf)
        for name, value in spec.limit_values().items():
            self.limits[ON_THE_COMMAND.index(name)] = limit_sizes(value, name, *self.ridge.shape)
        self.has_limits = bool(np.isfinite(self.limits).any())

        response = bounded_response(model, samples)
        last = samples - np.argmax(self.w_e[::-1] > 0, axis=0)  # later samples have no weight
        counted = response * (np.arange(samples)[:, None] < last)[:, :, None]
        largest_w_e = self.w_e.max(axis=0)
        gains = np.linalg.norm(largest_w_e[:, None] * counted, axis=(0, 1))
        require_effect(samples, weighted=bool(largest_w_e.any()), responds=bool(gains.any()))
        self.response = Convolution(response)
        sizes = np.sqrt(gains**2 + self.ridge.max(axis=0))
        self.axis_scale: Array = np.where(sizes > 0, sizes, sizes.max())  # the longest column of A

        # The realisation maps command · axis_scale to error · largest_w_e, which have no units.
        units, given = largest_w_e[:, None] / self.axis_scale, None
        if system := state_space(model):
            a, b, c, d = system.matrices
            given = StateSpace(
                a, b / self.axis_scale, largest_w_e[:, None] * c, units * d, system.dt
            )
        self.realisation = realise(units * response, given)
        relative = self.w_e / np.where(largest_w_e > 0, largest_w_e, 1.0)
        delay = self.realisation.delay
        self.output_weights: Array = np.pad(relative[delay:] ** 2, ((0, delay), (0, 0)))  # squared

    def times(self, x: Array) -> Array:
        """A x, flat."""
        return self.stacked(self.w_e * self.response.of(x), x, x)

    def transposed_times(self, nu: Array) -> Array:
        """Aᵀν, as a command."""
        product = self.response.transposed(self.w_e * nu[: self.w_e.size].reshape(self.w_e.shape))
        if self.has_ridge:
            on_command, on_change = nu[self.w_e.size :].reshape(2, *product.shape)
            product += self.w_f * on_command + self.w_df * on_change
        return product

    def differences(self, x: Array) -> Array:
        differences = np.empty(self.penalty_weights.shape)
        differences[0], differences[1:, 0] = x, x[0]
        for order in range(self.depth):
            lower = differences[order]
            np.subtract(lower[1:], lower[:-1], out=differences[order + 1, 1:])
        return differences

    def overshoot(self, differences: Array) -> float:
        """The largest relative violation of a limit; 0 if the differences satisfy all limits."""
        if not self.has_limits or (np.abs(differences) <= self.limits).all():
            return 0.0
        return max(float((np.abs(differences) / self.limits).max()) - 1, float(np.finfo(float).eps))

    def stacked(self, weighted_error: Array, command: Array, change: Array) -> Array:
        if not self.has_ridge:
            return weighted_error.ravel()
        return np.concatenate([weighted_error, self.w_f * command, self.w_df * change], axis=None)


@dataclass(frozen=True, eq=False)
class Problem:
    """The criterion after one trial."""

    stages: Stages
    previous: Array
    error: Array

    def residual(self, x: Array) -> Array:
        """b − A x, formed from the change x − f so that a small error keeps its digits."""
        stages, change = self.stages, x - self.previous
        return stages.stacked(stages.w_e * (self.error - stages.response.of(change)), -x, -change)

    def previous_residual(self) -> Array:
        """b − A f, which needs no convolution."""
        stages, f = self.stages, self.previous
        return stages.stacked(stages.w_e * self.error, -f, 0 * f)


def _difference_weights(spec: ProblemSpec) -> list[float]:
    weights = spec.method_spec.difference_weights
    assert weights, "coverage.py leaves other methods to the dense solver"
    return weights(spec.options)


def _diagonal(weight: sparse.csr_array, axes: int) -> Array:
    diagonal = diagonal_weights(weight, axes)
    assert diagonal is not None, "coverage.py leaves other weights to the dense solver"
    return diagonal
