"""The criterion sample by sample, with no matrix of the whole trial.

A command is stored as its `differences`, `(depth + 1, samples, axes)`: entry k is its k-th
difference from rest. Every penalty and limit acts on the command's `signals`. They are one flat
vector of the differences, followed by the outputs of `predicted_limits.py`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparse_ilc.controller.learning.criterion import half_square
from sparse_ilc.controller.learning.limits import ON_THE_COMMAND, limit_sizes
from sparse_ilc.controller.learning.model import state_space
from sparse_ilc.controller.learning.penalties.axis_weights import axis_weights_of
from sparse_ilc.controller.learning.solvers.diagonal_criterion import DiagonalCriterion
from sparse_ilc.controller.learning.solvers.riccati.dynamics import Dynamics, dynamics_of
from sparse_ilc.controller.learning.solvers.riccati.predicting import with_outputs
from sparse_ilc.controller.learning.solvers.riccati.realisation import Realisation, realise
from sparse_ilc.controller.learning.specification import ProblemSpec
from sparse_ilc.controller.lti.state_space import StateSpace
from sparse_ilc.controller.validation import Array

# The criterion's Hessian over the largest barrier Hessian of a predicted output, at the start. The
# recursion subtracts such entries from one another, and loses as many digits.
SOFTNESS = 1e-5
PRECONDITIONER_ACCURACY = 1e-9  # of a realisation that only the interior-point method uses


class Stages(DiagonalCriterion):
    """The criterion, with the differences' penalty weights and limits."""

    def __init__(self, spec: ProblemSpec, limited: ProblemSpec | None = None) -> None:
        """The limits are those of `limited`, if it is given. Its model may be another."""
        super().__init__(spec)
        limited = limited or spec
        model, samples = spec.model, spec.samples
        weights = np.outer(_difference_weights(spec), axis_weights_of(spec.options, model.inputs))
        self.depth = len(weights) - 1
        self.penalised_orders: list[int] = np.flatnonzero(weights[:, 0]).tolist()
        self.penalty_weights: Array = np.repeat(weights[:, None], samples, axis=1)
        self.is_grouped = bool(spec.options.get("group_axes"))
        self.has_groups = self.is_grouped and model.inputs > 1
        self.limits: Array = np.full(self.penalty_weights.shape, np.inf)
        self.limit_names = list(values := limited.limit_values())
        for order, name in enumerate(ON_THE_COMMAND):
            self.limits[order] = limit_sizes(values.get(name, np.inf), name, *self.ridge.shape)
        self.predicted = limited.predicted_limits
        self.sizes: Array = np.append(self.limits, self.predicted.sizes)
        self.has_limits = bool(np.isfinite(self.sizes).any())

        response, largest_w_e = self.response, self.w_e.max(axis=0)
        self.realisation = self._realised(response, state_space(model), largest_w_e)
        self._relative_w_e = (self.w_e / np.where(largest_w_e > 0, largest_w_e, 1.0)) ** 2
        self.output_weights = _advanced(self._relative_w_e, self.realisation.delay)  # squared
        self._dynamics = dynamics_of(self.realisation.system, self.axis_scale, self.depth)

        self.output_gains = np.linalg.norm(self.predicted.response / self.axis_scale, axis=(0, 2))
        self.output_gains[self.output_gains == 0] = 1.0
        on_outputs = np.tile(SOFTNESS * self.output_gains**2, samples)
        self.softness: Array = np.append(np.zeros(self.limits.size), on_outputs)
        if self.predicted.names:
            is_used = np.isfinite(self.predicted.sizes).any(axis=0)
            system, _, self._shared_delay = self._realised(
                np.concatenate([response, self.predicted.response], axis=1),
                with_outputs(model, limited.model, self.predicted),
                np.append(largest_w_e, is_used / self.output_gains),
                accuracy=PRECONDITIONER_ACCURACY,
            )
            self._predicting = dynamics_of(system, self.axis_scale, self.depth)

    def weighted_dynamics(self, on_outputs: Array) -> tuple[Dynamics, Array]:
        """The dynamics and their squared output weights, with this Hessian on predicted outputs."""
        if not on_outputs.size:
            return self._dynamics, self.output_weights
        weights = np.hstack([self._relative_w_e, on_outputs * self.output_gains**2])
        return self._predicting, _advanced(weights, self._shared_delay)

    def split(self, signals: Array) -> tuple[Array, Array]:
        """Views of the differences, and of the predicted outputs."""
        shape, size = self.limits.shape, self.limits.size
        return signals[:size].reshape(shape), signals[size:].reshape(shape[1], -1)

    def command(self, signals: Array) -> Array:
        return signals[: self.ridge.size].reshape(self.ridge.shape)

    def padded(self, differences: NDArray[Any]) -> NDArray[Any]:
        """As signals, with zeros for the outputs."""
        return np.append(differences, np.zeros(self.predicted.sizes.size, differences.dtype))

    def multiplier_size(self, multipliers: Array) -> float:
        """Their norm, in the units of the residual."""
        differences, outputs = self.split(multipliers)
        return float(
            np.linalg.norm(np.append(differences / self.axis_scale, outputs * self.output_gains))
        )

    def repair_cost(self, signals: Array, sizes: Array | None = None) -> float:
        """Roughly what it adds to the criterion to bring the outputs within their limits."""
        _, excess = self.split(np.abs(signals) - (self.sizes if sizes is None else sizes))
        return half_square((np.maximum(excess, 0.0) / self.output_gains).ravel())

    def differences(self, x: Array) -> Array:
        differences = np.empty(self.penalty_weights.shape)
        differences[0], differences[1:, 0] = x, x[0]
        for order in range(self.depth):
            lower = differences[order]
            np.subtract(lower[1:], lower[:-1], out=differences[order + 1, 1:])
        return differences

    def _realised(
        self, response: Array, system: StateSpace | None, gains: Array, **options: float
    ) -> Realisation:
        """It maps command · axis_scale to outputs · `gains`, which have no units."""
        units = gains[:, None] / self.axis_scale
        if system:
            a, b, c, d = system.matrices
            system = StateSpace(a, b / self.axis_scale, gains[:, None] * c, units * d, system.dt)
        return realise(units * response, system, **options)


def _advanced(weights: Array, delay: int) -> Array:
    return np.vstack([weights[delay:], 0 * weights[:delay]])


def _difference_weights(spec: ProblemSpec) -> list[float]:
    weights = spec.method_spec.difference_weights
    assert weights, "coverage.py leaves other methods to the dense solver"
    return weights(spec.options)
