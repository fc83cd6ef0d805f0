"""The problem in the wavelet coefficients v, as operators, and its duality gap (`certificate.py`).

The operators use the model's own impulse response, so the certificate depends neither on the
solver nor on its state-space realisation. Every limited signal is divided by its limit, so that
the limits read |usage| ≤ 1.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sparse_ilc.controller.learning.certificate import STATIONARY, optimum_floor
from sparse_ilc.controller.learning.criterion import half_square, require_effect
from sparse_ilc.controller.learning.limits import ON_THE_COMMAND, limit_sizes
from sparse_ilc.controller.learning.model import bounded_response
from sparse_ilc.controller.learning.penalties.axis_weights import axis_weights_of
from sparse_ilc.controller.learning.penalties.wavelet import Transform
from sparse_ilc.controller.learning.predicted_limits import PredictedLimits
from sparse_ilc.controller.learning.specification import ProblemSpec
from sparse_ilc.controller.learning.weights import diagonal_weights
from sparse_ilc.controller.lti.convolution import Convolution
from sparse_ilc.controller.validation import Array, Mask


class Operators:
    """The part that is the same in every trial. A *term* of the penalty is `group` coefficients."""

    def __init__(self, spec: ProblemSpec) -> None:
        self.model, samples, options = spec.model, spec.samples, spec.options
        self.axes = axes = self.model.inputs
        self.transform = Transform(samples, options)
        self.group = axes if options.get("group_axes") else 1
        weights = np.tile(axis_weights_of(options, axes), self.transform.length)
        self.term_weights: Array = weights.reshape(-1, self.group)

        self.w_e = _diagonal(spec.error_weight, self.model.outputs)
        self.w_f, self.w_df = (_diagonal(weight, axes) for weight in spec.command_weights)
        self.ridge = self.w_f**2 + self.w_df**2
        self.has_ridge = bool(self.ridge.any())
        self.response = bounded_response(self.model, samples)
        last = samples - np.argmax(self.w_e[::-1] > 0, axis=0)  # later samples have no weight
        counted = self.response * (np.arange(samples)[:, None] < last)[:, :, None]
        gains = np.linalg.norm(self.w_e.max(axis=0)[:, None] * counted, axis=(0, 1))
        require_effect(samples, weighted=bool(self.w_e.any()), responds=bool(gains.any()))
        self.convolution = Convolution(self.response)
        sizes = np.sqrt(gains**2 + self.ridge.max(axis=0))
        self.axis_scale: Array = np.where(sizes > 0, sizes, sizes.max())  # the longest column of A

        values = spec.limit_values()
        self.predicted = PredictedLimits(self.model, values, spec.window, options.get("controller"))
        self.direct = [name for name in ON_THE_COMMAND if name in values]
        direct = [limit_sizes(values[name], name, samples, axes) for name in self.direct]
        self.limits: Array = np.hstack([*direct, self.predicted.sizes])
        self.limit_names = [name for name in self.direct for _ in range(axes)]
        self.limit_names += self.predicted.names

    def command(self, v: Array) -> Array:
        return self.transform.synthesis(v.reshape(-1, self.axes))

    def times(self, x: Array) -> Array:
        """A x, flat."""
        return self.stacked(self.w_e * self.convolution.of(x), x, x)

    def neg_gradient(self, nu: Array, mu: Array) -> Array:
        """Ψᵀ(Aᵀν − Gᵀμ), with a row for each term."""
        on_error = nu[: self.w_e.size].reshape(self.w_e.shape)
        total = self.convolution.transposed(self.w_e * on_error)
        if self.has_ridge:
            on_command, on_change = nu[self.w_e.size :].reshape(2, *total.shape)
            total += self.w_f * on_command + self.w_df * on_change
        if mu.any():
            total -= self.limits_transposed(mu)
        return self.transform.transposed(total).reshape(-1, self.group)

    def limits_transposed(self, mu: Array) -> Array:
        """Gᵀμ, as a command."""
        scaled = mu / self.limits
        total = self.predicted.transposed_times(scaled[:, len(self.direct) * self.axes :])
        for index, name in enumerate(self.direct):
            part = scaled[:, index * self.axes : (index + 1) * self.axes]
            total += part
            if name == "rate_limit":
                total[:-1] -= part[1:]
        return total

    def stacked(self, weighted_error: Array, command: Array, change: Array) -> Array:
        if not self.has_ridge:
            return weighted_error.ravel()
        return np.concatenate([weighted_error, self.w_f * command, self.w_df * change], axis=None)

    def terms(self, v: Array) -> Array:
        return lengths(v * self.term_weights)

    def dual_terms(self, neg_gradient: Array) -> Array:
        return lengths(neg_gradient / self.term_weights)


class Certificate(NamedTuple):
    """The objective at `v` lies at most `excess` above the optimum, if `overshoot` is zero."""

    v: Array
    x: Array
    mu: Array
    objective: float
    penalty: float
    excess: float
    overshoot: float  # the largest fraction by which a limit is exceeded


@dataclass(frozen=True, eq=False)
class Problem:
    """The problem after one trial.

    It has either a `price` for each term, which is λ times its factor, or no penalty and a fixed
    `support` of terms.
    """

    operators: Operators
    previous: Array
    error: Array
    price: Array | None = None
    support: Mask | None = None

    def residual(self, x: Array) -> Array:
        """b − A x, formed from the change x − f so that a small error keeps its digits."""
        operators, change = self.operators, x - self.previous
        predicted = self.error - operators.convolution.of(change)
        return operators.stacked(operators.w_e * predicted, -x, -change)

    def usage(self, x: Array) -> Array:
        operators = self.operators
        signals = [
            x if name == "command_limit" else np.diff(x, axis=0, prepend=0.0)
            for name in operators.direct
        ]
        signals.append(operators.predicted.values(x, self.previous, self.error))
        return np.asarray(np.hstack(signals) / operators.limits)

    def penalty(self, v: Array) -> float:
        return 0.0 if self.price is None else float(self.price @ self.operators.terms(v))

    def certify(self, v: Array, nu: Array, mu: Array) -> Certificate:
        """Any `nu`, and any multipliers `mu` of the limits, give a valid bound."""
        operators, x = self.operators, self.operators.command(v)
        residual, usage, penalty = self.residual(x), self.usage(x), self.penalty(v)
        objective, neg_gradient = half_square(residual) + penalty, operators.neg_gradient(nu, mu)
        linear = float(np.sum(np.abs(mu) - mu * usage) - np.vdot(neg_gradient, v))
        if self.price is not None:
            scaling = 1 / max(float((operators.dual_terms(neg_gradient) / self.price).max()), 1.0)
            excess = half_square(residual - scaling * nu) + penalty + scaling * linear
        elif self._is_stationary(neg_gradient, nu, mu):
            excess = half_square(residual - nu) + abs(linear)
        else:
            excess = objective
        overshoot = max(float(np.abs(usage).max(initial=0.0)) - 1, 0.0)
        return Certificate(v, x, mu, objective, penalty, excess, overshoot)

    def floor(self, x: Array) -> float:
        """The smallest optimum that a relative gap without a penalty is measured against."""
        operators = self.operators
        size = np.linalg.norm(self.residual(0 * x)) + np.linalg.norm(operators.w_e * self.error)
        summed = np.linalg.norm(operators.axis_scale * (np.abs(x) + np.abs(self.previous)))
        return optimum_floor(float(size), 2 * float(summed))

    def _is_stationary(self, neg_gradient: Array, nu: Array, mu: Array) -> bool:
        operators, scale = self.operators, self.operators.axis_scale
        size = np.linalg.norm(nu) + np.linalg.norm(operators.limits_transposed(np.abs(mu)) / scale)
        scaled = (neg_gradient.reshape(-1, operators.axes) / scale).reshape(neg_gradient.shape)
        return bool((np.abs(scaled[self.support]) <= STATIONARY * size).all())


def lengths(rows: Array) -> Array:
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", rows, rows)))


def _diagonal(weight: sparse.csr_array, axes: int) -> Array:
    diagonal = diagonal_weights(weight, axes)
    assert diagonal is not None, "coverage.py leaves other weights to the dense solver"
    return diagonal
