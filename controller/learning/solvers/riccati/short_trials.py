"""Pivoting and its certificate in one compiled call, for a short trial with one input.

A machine's trial leaves the processor's caches cold. An update of a few hundred samples then spends
most of its time loading the code of NumPy's functions and FFTs. These kernels do the work of
`stages.py` and `duality.py` by direct convolution with the model's own impulse response.
"""

from typing import NamedTuple

import numpy as np

from sparse_ilc.controller.learning.solvers.riccati.duality import pulse_dual_norm
from sparse_ilc.controller.learning.solvers.riccati.gram import Gram, times
from sparse_ilc.controller.learning.solvers.riccati.jit import compiled
from sparse_ilc.controller.learning.solvers.riccati.pivoting import rounds
from sparse_ilc.controller.learning.solvers.riccati.stages import Stages
from sparse_ilc.controller.validation import Array

SHORT = 600  # samples; for more, the FFT is faster


class Lifted(NamedTuple):
    """A = [W_e J; W_f; W_df]. `taps` and `w_e` have a row for each output."""

    taps: Array
    w_e: Array
    w_f: Array
    w_df: Array


def lifted_of(stages: Stages) -> Lifted:
    parts = stages.response[:, :, 0].T, stages.w_e.T, stages.w_f[:, 0], stages.w_df[:, 0]
    return Lifted(*(part.copy() for part in parts))


@compiled
def solve(
    a: Lifted, gram: Gram, weights: Array, previous: Array, error: Array, start: Array
) -> tuple[Array, float, float, float]:
    """Pivots from `start`, and certifies the result, whether or not the rounds have ended."""
    f, x = previous.ravel(), start.flatten()
    target = times(gram, f)
    _add_neg_gradient(a, f, f, error, target)
    rounds(gram, weights.reshape(2, len(x)), target, x)
    return certify(a, weights, previous, error, x)


@compiled
def certify(
    a: Lifted, weights: Array, previous: Array, error: Array, x: Array
) -> tuple[Array, float, float, float]:
    """The fields of the certificate of `x`, with its own residual as ν."""
    samples = len(x)
    neg_gradient, differences = np.zeros(samples), np.empty((2, samples, 1))
    cost = _add_neg_gradient(a, x, previous.ravel(), error, neg_gradient)
    penalty = gain = summed = dual = 0.0
    for k in range(samples - 1, -1, -1):
        jump = x[k] - (x[k - 1] if k else 0.0)
        differences[0, k, 0], differences[1, k, 0] = x[k], jump
        penalty += weights[0, k, 0] * abs(x[k]) + weights[1, k, 0] * abs(jump)
        gain, summed = gain + neg_gradient[k] * x[k], summed + neg_gradient[k]
        if weights[0, k, 0]:
            dual = max(dual, abs(neg_gradient[k]) / weights[0, k, 0])
        else:
            dual = max(dual, abs(summed) / weights[1, k, 0])
    if weights[0, 0, 0] and weights[1, 0, 0]:
        dual = pulse_dual_norm(neg_gradient.reshape(samples, 1), weights)
    scaling = 1 / max(dual, 1.0)
    excess = (1 - scaling) ** 2 * cost + penalty - scaling * gain
    return differences, cost + penalty, excess, penalty


@compiled
def _add_neg_gradient(a: Lifted, x: Array, f: Array, error: Array, total: Array) -> float:
    """Adds Aᵀ(b − A x) to `total`, and returns ½‖b − A x‖²."""
    samples, squares = len(x), 0.0
    predicted = np.empty(samples)
    for output in range(len(a.taps)):
        taps = a.taps[output]
        for k in range(samples):
            predicted[k] = error[k, output]
        for k in range(samples):
            later, change = predicted[k:], x[k] - f[k]
            for lag in range(len(later) if change else 0):
                later[lag] -= taps[lag] * change
        for k in range(samples):
            squares += (a.w_e[output, k] * predicted[k]) ** 2
            predicted[k] *= a.w_e[output, k] ** 2
        for k in range(samples):
            later, correlation = predicted[k:], 0.0
            for lag in range(len(later)):
                correlation += taps[lag] * later[lag]
            total[k] += correlation
    for k in range(samples):
        on_command, on_change = a.w_f[k] * x[k], a.w_df[k] * (x[k] - f[k])
        squares += on_command**2 + on_change**2
        total[k] -= a.w_f[k] * on_command + a.w_df[k] * on_change
    return squares / 2
