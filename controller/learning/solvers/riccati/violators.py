"""Finds the pulses that violate the optimality conditions, and adds them to the command `x`.

`x` is optimal over its own segments, and `neg_gradient` is Aᵀ(b − A x). A pulse is a violator if it
lowers the least-squares term faster than it raises the penalty. It is added with the tiny height
`initial`, which gives `descent.py` its position and sign.
"""

import numpy as np

from sparse_ilc.controller.learning.solvers.riccati.jit import compiled
from sparse_ilc.controller.validation import Array, Indices

OPTIMALITY = 1e-9  # a violator's gain exceeds its penalty by at least this fraction


@compiled
def add_violators(
    weights: Array, neg_gradient: Array, x: Array, initial: float, positions: Indices
) -> int:
    """Fills `positions` with their starts, at most two for each sample, and returns the count."""
    if weights[1, 0]:
        return _add_pulses(weights, neg_gradient, x, initial, positions)
    return _add_spikes(weights, neg_gradient, x, initial, positions)


@compiled
def _add_spikes(
    weights: Array, neg_gradient: Array, x: Array, initial: float, positions: Indices
) -> int:
    """For lasso: one sample at each local maximum of the gradient's magnitude."""
    samples, found = len(x), 0
    before, now = 0.0, abs(neg_gradient[0]) / weights[0, 0]
    for k in range(samples):
        after = abs(neg_gradient[k + 1]) / weights[0, k + 1] if k + 1 < samples else 0.0
        if now > 1 + OPTIMALITY and now >= max(before, after) and x[k] == 0:
            x[k], positions[found] = initial * np.sign(neg_gradient[k]), k
            found += 1
        before, now = now, after
    return found


@compiled
def _add_pulses(
    weights: Array, neg_gradient: Array, x: Array, initial: float, positions: Indices
) -> int:
    """In each segment, the best pulse of each rise in the cumulative gain (Kadane's algorithm)."""
    samples, found, start, before = len(x), 0, 0, 0.0
    while start < samples:
        height, stop = x[start], start + 1
        while stop < samples and x[stop] == height:
            stop += 1
        after = x[stop] if stop < samples else height
        for sign in (1.0, -1.0):
            # An edge on an existing jump makes that jump larger or smaller.
            opening = (sign * np.sign(height - before) if height != before else 1.0) + OPTIMALITY
            closing = sign * np.sign(height - after) + OPTIMALITY
            growth = (sign * np.sign(height) if height else 1.0) + OPTIMALITY
            gain, best, opened, closed = -weights[1, start] * opening, 0.0, start, start
            for k in range(start + 1, stop + 1):
                gain += sign * neg_gradient[k - 1] - weights[0, k - 1] * growth
                if k < stop:
                    edge = weights[1, k] * (1 + OPTIMALITY)
                elif opened > start or height == 0:
                    edge = weights[1, k] * closing if k < samples else 0.0
                else:  # the whole segment, whose height is optimal
                    edge = np.inf
                if gain - edge > best:
                    best, closed = gain - edge, k
                if gain < -edge or k == stop:
                    if best > 0:
                        for j in range(opened, closed):
                            x[j] += sign * initial
                        positions[found] = opened
                        found += 1
                    gain, best, opened = -edge, 0.0, k
        before, start = height, stop
    return found
