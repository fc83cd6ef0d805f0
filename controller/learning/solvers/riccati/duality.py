"""The duality gap of `certificate.py`, in time linear in the trial's length.

It uses the model's own impulse response and the final command. Any ν and any multipliers of the
limits give a valid bound, so it depends neither on the solver nor on the state-space realisation.
"""

import math
from typing import NamedTuple

import numpy as np

from sparse_ilc.controller.learning.certificate import STATIONARY
from sparse_ilc.controller.learning.criterion import half_square
from sparse_ilc.controller.learning.solvers.riccati.jit import compiled
from sparse_ilc.controller.learning.solvers.riccati.problem import Problem
from sparse_ilc.controller.learning.solvers.riccati.stages import Stages
from sparse_ilc.controller.validation import Array, Mask


class Certificate(NamedTuple):
    """A command's objective lies at most `excess` above the optimum."""

    differences: Array
    objective: float
    excess: float
    penalty: float = 0.0


def certify_penalised(
    problem: Problem,
    weights: Array,
    x: Array,
    nu: Array | None = None,
    multipliers: Array | None = None,
    subgradient: Array | None = None,
) -> Certificate:
    """The certificate of `x`. By default, `nu` is the command's own residual."""
    stages = problem.stages
    differences, residual = stages.differences(x), problem.residual(x)
    nu = residual if nu is None else nu
    neg_gradient, linear = _lagrangian_terms(problem, x, nu, multipliers)
    penalty = float(magnitudes(stages, weights * differences).sum())
    scaling = 1 / max(dual_norm(stages, weights, neg_gradient, subgradient), 1.0)
    excess = half_square(residual - scaling * nu) + penalty + scaling * linear
    return Certificate(differences, half_square(residual) + penalty, excess, penalty)


def certify_unpenalised(
    problem: Problem, fixed: Mask, x: Array, nu: Array, multipliers: Array | None = None
) -> Certificate:
    """The certificate of `x` among the commands whose `fixed` differences are zero."""
    stages = problem.stages
    differences, residual = stages.differences(x), problem.residual(x)
    neg_gradient, linear = _lagrangian_terms(problem, x, nu, multipliers)
    size = np.linalg.norm(nu) + (
        0.0 if multipliers is None else stages.multiplier_size(multipliers)
    )
    stationary = all(
        _free_gradient(neg_gradient[:, axis], fixed[:, :, axis]) <= STATIONARY * scale * size
        for axis, scale in enumerate(stages.axis_scale)
    )
    cost = half_square(residual)
    return Certificate(
        differences, cost, half_square(residual - nu) + abs(linear) if stationary else cost
    )


def magnitudes(stages: Stages, values: Array) -> Array:
    """Of each value, or of each group along the last axis."""
    if stages.has_groups:
        return np.asarray(np.linalg.norm(values, axis=-1, keepdims=True))
    return np.abs(values)


def dual_norm(
    stages: Stages, weights: Array, neg_gradient: Array, subgradient: Array | None = None
) -> float:
    """The largest neg_gradientᵀx over the commands x whose penalty is 1.

    For sparse fused on groups it is an upper bound, which is tight for the optimal `subgradient`.
    """
    if len(stages.penalised_orders) == 1:
        (order,) = stages.penalised_orders
        return float(
            magnitudes(stages, _reverse_cumsum(neg_gradient, order) / weights[order]).max()
        )
    if not stages.has_groups:
        return pulse_dual_norm(np.ascontiguousarray(neg_gradient), weights)
    on_jumps = 0 * neg_gradient if subgradient is None else subgradient[1]
    on_samples = neg_gradient + np.diff(on_jumps, axis=0, append=0.0)
    return float(magnitudes(stages, np.array([on_samples, on_jumps]) / weights).max())


def _lagrangian_terms(
    problem: Problem, x: Array, nu: Array, multipliers: Array | None
) -> tuple[Array, float]:
    """g = Aᵀν − Gᵀμ, and Σ |μ| · slack − xᵀg."""
    stages = problem.stages
    neg_gradient, linear = stages.transposed_times(nu), 0.0
    if multipliers is not None and stages.has_limits:
        multipliers = np.where(np.isfinite(stages.sizes), multipliers, 0.0)
        (on_command, on_rate, *_), on_outputs = stages.split(multipliers)
        neg_gradient = neg_gradient - on_command + np.diff(on_rate, axis=0, append=0.0)
        neg_gradient -= stages.predicted.transposed_times(on_outputs)
        active = multipliers != 0
        slacks = stages.sizes[active] - (np.sign(multipliers) * problem.signals(x))[active]
        linear = float(np.abs(multipliers[active]) @ slacks)
    return neg_gradient, linear - float(np.vdot(neg_gradient, x))


def _reverse_cumsum(neg_gradient: Array, times: int) -> Array:
    for _ in range(times):
        neg_gradient = np.cumsum(neg_gradient[::-1], axis=0)[::-1]
    return neg_gradient


def _free_gradient(neg_gradient: Array, fixed: Mask) -> float:
    """The largest gradient along a B-spline of about unit norm on the free knots of one axis.

    These B-splines span the allowed commands. Their gradients are divided differences of the
    gradients at the knots.
    """
    depth, samples = len(fixed) - 1, len(neg_gradient)
    free = np.flatnonzero(~fixed[-1])
    knots = np.append(free, samples + np.arange(depth))
    gradients = np.pad(_reverse_cumsum(neg_gradient, depth), (0, depth))[knots]
    for order in range(1, depth + 1):
        spans = knots[order:] - knots[:-order]
        gradients = np.diff(gradients) / spans
    gradients *= math.factorial(depth - 1) * np.sqrt(depth * spans)
    return float(np.abs(gradients[~fixed[0, free]]).max(initial=0.0))


@compiled
def pulse_dual_norm(neg_gradient: Array, weights: Array) -> float:
    """Dinkelbach's iteration, as in `norms/pulses.py`. It returns at least 1."""
    samples, axes = neg_gradient.shape
    ratio = 1.0
    while True:
        best, found = 0.0, ratio
        for axis in range(axes):
            for sign in (1.0, -1.0):
                gain, cost = -np.inf, 0.0  # of the best pulse that ends at this sample
                for k in range(samples):
                    if gain < ratio * (cost - weights[1, k, axis]):
                        gain, cost = 0.0, weights[1, k, axis]
                    gain, cost = gain + sign * neg_gradient[k, axis], cost + weights[0, k, axis]
                    closed = cost + (weights[1, k + 1, axis] if k + 1 < samples else 0.0)
                    if gain - ratio * closed > best:
                        best, found = gain - ratio * closed, gain / closed
        if not found > ratio:
            return ratio
        ratio = found
