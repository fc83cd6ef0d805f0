"""The problem in the wavelet coefficients v, as operators, and its duality gap (`certificate.py`).

The operators use the model's own impulse response, so the certificate depends neither on the
solver nor on its state-space realisation. Every limited signal is divided by its limit, so that
the limits read |usage| ≤ 1.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sparse_ilc.controller.learning.certificate import STATIONARY
from sparse_ilc.controller.learning.criterion import half_square
from sparse_ilc.controller.learning.limits import ON_THE_COMMAND, limit_sizes
from sparse_ilc.controller.learning.penalties.axis_weights import axis_weights_of
from sparse_ilc.controller.learning.penalties.wavelet import Transform
from sparse_ilc.controller.learning.solvers.diagonal_criterion import DiagonalCriterion
from sparse_ilc.controller.learning.specification import ProblemSpec
from sparse_ilc.controller.validation import Array, Mask


class Operators(DiagonalCriterion):
    """The part that is the same in every trial. A *term* of the penalty is `group` coefficients."""

    def __init__(self, spec: ProblemSpec) -> None:
        super().__init__(spec)
        self.model, samples, options = spec.model, spec.samples, spec.options
        self.axes = axes = self.model.inputs
        self.transform = Transform(samples, options)
        self.group = axes if options.get("group_axes") else 1
        weights = np.tile(axis_weights_of(options, axes), self.transform.length)
        self.term_weights: Array = weights.reshape(-1, self.group)

        values = spec.limit_values()
        self.predicted = spec.predicted_limits
        self.direct = [name for name in ON_THE_COMMAND if name in values]
        direct = [limit_sizes(values[name], name, samples, axes) for name in self.direct]
        self.limits: Array = np.hstack([*direct, self.predicted.sizes])
        self.limit_names = [name for name in self.direct for _ in range(axes)]
        self.limit_names += self.predicted.names

    def command(self, v: Array) -> Array:
        return self.transform.synthesis(v.reshape(-1, self.axes))

    def neg_gradient(self, nu: Array, mu: Array) -> Array:
        """Ψᵀ(Aᵀν − Gᵀμ), with a row for each term."""
        total = self.transposed_times(nu)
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

    It has either a `weight` for each term, which is λ times its factor, or no penalty and a fixed
    `support` of terms.
    """

    operators: Operators
    previous: Array
    error: Array
    weight: Array | None = None
    support: Mask | None = None

    def residual(self, x: Array) -> Array:
        return self.operators.residual(x, self.previous, self.error)

    def usage(self, x: Array) -> Array:
        operators = self.operators
        signals = [
            x if name == "command_limit" else np.diff(x, axis=0, prepend=0.0)
            for name in operators.direct
        ]
        signals.append(operators.predicted.values(x, self.previous, self.error))
        return np.asarray(np.hstack(signals) / operators.limits)

    def penalty(self, v: Array) -> float:
        return 0.0 if self.weight is None else float(self.weight @ self.operators.terms(v))

    def certify(self, v: Array, nu: Array, mu: Array) -> Certificate:
        """Any `nu`, and any multipliers `mu` of the limits, give a valid bound."""
        operators, x = self.operators, self.operators.command(v)
        residual, usage, penalty = self.residual(x), self.usage(x), self.penalty(v)
        objective, neg_gradient = half_square(residual) + penalty, operators.neg_gradient(nu, mu)
        linear = float(np.sum(np.abs(mu) - mu * usage) - np.vdot(neg_gradient, v))
        if self.weight is not None:
            scaling = 1 / max(float((operators.dual_terms(neg_gradient) / self.weight).max()), 1.0)
            excess = half_square(residual - scaling * nu) + penalty + scaling * linear
        elif self._is_stationary(neg_gradient, nu, mu):
            excess = half_square(residual - nu) + abs(linear)
        else:
            excess = objective
        overshoot = max(float(np.abs(usage).max(initial=0.0)) - 1, 0.0)
        return Certificate(v, x, mu, objective, penalty, excess, overshoot)

    def floor(self, x: Array) -> float:
        return self.operators.rounding_floor(x, self.previous, self.error)

    def _is_stationary(self, neg_gradient: Array, nu: Array, mu: Array) -> bool:
        operators, scale = self.operators, self.operators.axis_scale
        size = np.linalg.norm(nu) + np.linalg.norm(operators.limits_transposed(np.abs(mu)) / scale)
        scaled = (neg_gradient.reshape(-1, operators.axes) / scale).reshape(neg_gradient.shape)
        return bool((np.abs(scaled[self.support]) <= STATIONARY * size).all())


def lengths(rows: Array) -> Array:
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", rows, rows)))
