"""A command as a list of flat stretches, whose heights go to the optimum for the present signs.

A height or a jump that would change sign on the way vanishes. Places that are far apart hardly
affect each other, so each takes a step of its own length.
"""

import numpy as np

from sparse_ilc.controller.learning.solvers.riccati.gram import Gram, best_heights
from sparse_ilc.controller.learning.solvers.riccati.jit import compiled
from sparse_ilc.controller.validation import Array, Indices, Mask

AT_ONCE = 1e-6  # what vanishes within this share of a step was only just seeded


@compiled
def descend(gram: Gram, prices: Array, sums: Array, x: Array, reach: int) -> None:
    """Takes `x` to an optimum over its stretches, or fewer. `sums` run over target and price."""
    samples, fused = len(x), prices[1, 0] > 0
    starts, heights = np.arange(samples + 1), x.copy()
    count, blocked = _merge(starts, heights, samples, fused), True
    while blocked:
        goals = _goals(gram, prices, sums, starts, heights[:count])
        ratios, joins = _ratios(heights[:count], goals, prices[0, 0] > 0, fused)
        blocked = _step(starts, heights[:count], goals, ratios, joins, reach)
        count = _merge(starts, heights, count, fused)
    for i in range(count):
        for k in range(starts[i], starts[i + 1]):
            x[k] = heights[i]


@compiled
def _merge(starts: Indices, heights: Array, count: int, fused: bool) -> int:
    """Joins equal neighbours in place, and returns how many stretches are left."""
    kept = 1
    for i in range(1, count):
        if heights[i] != heights[kept - 1] or (heights[i] != 0 and not fused):
            starts[kept], heights[kept] = starts[i], heights[i]
            kept += 1
    starts[kept] = starts[count]
    return kept


@compiled
def _goals(gram: Gram, prices: Array, sums: Array, starts: Indices, heights: Array) -> Array:
    """The optimal heights, if no sign changed. Zeros stay."""
    count, free = len(heights), 0
    firsts, stops, pulls = np.empty(count, np.intp), np.empty(count, np.intp), np.empty(count)
    for i in range(count):
        if heights[i]:
            start, stop, height = starts[i], starts[i + 1], heights[i]
            price = np.sign(height) * (sums[1, stop] - sums[1, start])
            price += np.sign(height - (heights[i - 1] if i else 0.0)) * prices[1, start]
            if i + 1 < count:
                price += np.sign(height - heights[i + 1]) * prices[1, stop]
            firsts[free], stops[free] = start, stop
            pulls[free] = sums[0, stop] - sums[0, start] - price
            free += 1
    best, goals = best_heights(gram, firsts[:free], stops[:free], pulls), np.zeros(count)
    for i in range(count - 1, -1, -1):
        if heights[i]:
            free -= 1
            goals[i] = best[free]
    return goals


@compiled
def _ratios(heights: Array, goals: Array, sparse: bool, fused: bool) -> tuple[Array, Mask]:
    """The share of the step at which each stretch vanishes, or else joins the one before it."""
    ratios, joins = np.ones(len(heights)), np.zeros(len(heights), np.bool_)
    for i in range(len(heights)):
        if sparse and heights[i] * goals[i] < 0:
            ratios[i] = heights[i] / (heights[i] - goals[i])
        now = heights[i] - (heights[i - 1] if i else 0.0)
        then = goals[i] - (goals[i - 1] if i else 0.0)
        if fused and heights[i] != 0 and now * then < 0 and now / (now - then) < ratios[i]:
            ratios[i], joins[i] = now / (now - then), i > 0
    return ratios, joins


@compiled
def _step(
    starts: Indices, heights: Array, goals: Array, ratios: Array, joins: Mask, reach: int
) -> bool:
    """Each stretch goes as far as those within `reach` allow. Returns whether any was stopped."""
    stopped, count = np.empty(len(heights), np.intp), 0
    for i in range(len(heights)):
        stopped[count] = i
        count += ratios[i] < 1
    nearest = 0
    for i in range(len(heights)):
        while nearest < count and starts[stopped[nearest] + 1] < starts[i] - reach:
            nearest += 1
        share, other = 1.0, nearest
        while other < count and starts[stopped[other]] <= starts[i + 1] + reach:
            share, other = min(share, ratios[stopped[other]]), other + 1
        if ratios[i] < 1 and ratios[i] <= max(share, AT_ONCE):
            heights[i] = heights[i - 1] if joins[i] else 0.0
        elif share > AT_ONCE:
            heights[i] = goals[i] + (1 - share) * (heights[i] - goals[i])
    return count > 0
