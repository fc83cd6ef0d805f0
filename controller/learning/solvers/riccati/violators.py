"""The pulses that would gain more than they cost. Each is added to the command `x` as a `seed`.

`x` is optimal over its own stretches, and `pull` is Aᵀ(b − A x).
"""

import numpy as np

from sparse_ilc.controller.learning.solvers.riccati.jit import compiled
from sparse_ilc.controller.validation import Array, Indices

OPTIMALITY = 1e-9  # the share of its price by which a pulse must gain more


@compiled
def sow(prices: Array, pull: Array, x: Array, seed: float, places: Indices) -> int:
    """Fills `places` with where they begin, at most two a sample, and returns how many they are."""
    if prices[1, 0]:
        return _seed_pulses(prices, pull, x, seed, places)
    return _seed_spikes(prices, pull, x, seed, places)


@compiled
def _seed_spikes(prices: Array, pull: Array, x: Array, seed: float, places: Indices) -> int:
    """Where jumps are free: one sample at each peak of the pull."""
    samples, found = len(x), 0
    before, now = 0.0, abs(pull[0]) / prices[0, 0]
    for k in range(samples):
        after = abs(pull[k + 1]) / prices[0, k + 1] if k + 1 < samples else 0.0
        if now > 1 + OPTIMALITY and now >= max(before, after) and x[k] == 0:
            x[k], places[found] = seed * np.sign(pull[k]), k
            found += 1
        before, now = now, after
    return found


@compiled
def _seed_pulses(prices: Array, pull: Array, x: Array, seed: float, places: Indices) -> int:
    """The best in each rise of the running gain, within a stretch: Kadane's method."""
    samples, found, start, before = len(x), 0, 0, 0.0
    while start < samples:
        height, stop = x[start], start + 1
        while stop < samples and x[stop] == height:
            stop += 1
        after = x[stop] if stop < samples else height
        for sign in (1.0, -1.0):
            # An edge on a jump that is there already makes that larger or smaller.
            opening = (sign * np.sign(height - before) if height != before else 1.0) + OPTIMALITY
            closing = sign * np.sign(height - after) + OPTIMALITY
            growth = (sign * np.sign(height) if height else 1.0) + OPTIMALITY
            gain, best, opened, closed = -prices[1, start] * opening, 0.0, start, start
            for k in range(start + 1, stop + 1):
                gain += sign * pull[k - 1] - prices[0, k - 1] * growth
                if k < stop:
                    edge = prices[1, k] * (1 + OPTIMALITY)
                elif opened > start or height == 0:
                    edge = prices[1, k] * closing if k < samples else 0.0
                else:  # the whole stretch, whose height is optimal
                    edge = np.inf
                if gain - edge > best:
                    best, closed = gain - edge, k
                if gain < -edge or k == stop:
                    if best > 0:
                        for j in range(opened, closed):
                            x[j] += sign * seed
                        places[found] = opened
                        found += 1
                    gain, best, opened = -edge, 0.0, k
        before, start = height, stop
    return found
