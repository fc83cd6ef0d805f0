"""The pulses that would gain more than they cost. Each is added to the command `x` as a `seed`.

`x` is optimal over its own stretches, and `pull` is Aᵀ(b − A x). Both return how many they found.
"""

import numpy as np

from sparse_ilc.controller.learning.arguments import Array
from sparse_ilc.controller.learning.riccati.compiling import compiled

OPTIMALITY = 1e-9  # the share of its price by which a pulse must gain more


@compiled
def seed_spikes(prices: Array, pull: Array, x: Array, seed: float) -> int:
    """Where jumps are free: one sample at each peak of the pull."""
    samples, found = len(x), 0
    before, now = 0.0, abs(pull[0]) / prices[0, 0]
    for k in range(samples):
        after = abs(pull[k + 1]) / prices[0, k + 1] if k + 1 < samples else 0.0
        if now > 1 + OPTIMALITY and now >= max(before, after) and x[k] == 0:
            x[k] = seed * np.sign(pull[k])
            found += 1
        before, now = now, after
    return found


@compiled
def seed_pulses(prices: Array, pull: Array, x: Array, seed: float) -> int:
    """The best in each rise of the running gain, within a stretch: Kadane's method."""
    samples, found, levels = len(x), 0, x.copy()
    for sign in (1.0, -1.0):
        gain, best, opened, stop, splits = -np.inf, 0.0, 0, 0, False
        for k in range(samples + 1):
            inside = k < samples
            jump = levels[k] - (levels[k - 1] if k else 0.0) if inside else 0.0
            edge = prices[1, k] if inside else 0.0
            # An edge on a jump that is there already makes that larger or smaller.
            along = sign * np.sign(jump)
            opening = edge * ((along if jump else 1.0) + OPTIMALITY)
            closing = edge * ((-along if jump else 1.0) + OPTIMALITY)
            ends = jump != 0 or not inside
            if gain - closing > best and (splits or not ends):
                best, stop = gain - closing, k
            if ends or gain < -opening:
                for j in range(opened, stop):
                    x[j] += sign * seed
                found += best > 0
                gain, best, opened, stop = -opening, 0.0, k, k
                splits = inside and (jump == 0 or levels[k] == 0)  # else it may be a whole stretch
            if inside:
                growth = sign * np.sign(levels[k]) if levels[k] else 1.0
                gain += sign * pull[k] - prices[0, k] * (growth + OPTIMALITY)
    return found
