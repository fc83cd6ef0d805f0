"""The inner loop of pivoting: minimise over a command's constant segments, keeping their signs.

With the signs of the heights and jumps fixed, the penalty is linear, so the optimal heights solve a
linear system. A ratio test shortens the step towards them: a height or a jump that would change
sign becomes zero instead. Distant segments hardly interact, so each neighbourhood takes its own
step length.
"""

import numpy as np

from sparse_ilc.controller.learning.solvers.riccati.gram import Gram
from sparse_ilc.controller.learning.solvers.riccati.jit import compiled
from sparse_ilc.controller.learning.solvers.riccati.segments import solve_segments
from sparse_ilc.controller.validation import Array, Indices, Mask

NEGLIGIBLE_STEP = 1e-6  # a segment that vanishes within this step length was only just added


@compiled
def descend(gram: Gram, weights: Array, sums: Array, x: Array, radius: int) -> None:
    """Minimise over the segments of `x`, in place. `sums` are cumulative target and weights."""
    samples, fused = len(x), weights[1, 0] > 0
    starts, heights = np.arange(samples + 1), x.copy()
    count, blocked = _merge(starts, heights, samples, fused), True
    while blocked:
        optima = _optima(gram, weights, sums, starts, heights[:count])
        ratios, joins = _ratios(heights[:count], optima, weights[0, 0] > 0, fused)
        blocked = _step(starts, heights[:count], optima, ratios, joins, radius)
        count = _merge(starts, heights, count, fused)
    for i in range(count):
        for k in range(starts[i], starts[i + 1]):
            x[k] = heights[i]


@compiled
def _merge(starts: Indices, heights: Array, count: int, fused: bool) -> int:
    """Merge equal neighbours in place, and return how many segments are left."""
    kept = 1
    for i in range(1, count):
        if heights[i] != heights[kept - 1] or (heights[i] != 0 and not fused):
            starts[kept], heights[kept] = starts[i], heights[i]
            kept += 1
    starts[kept] = starts[count]
    return kept


@compiled
def _optima(gram: Gram, weights: Array, sums: Array, starts: Indices, heights: Array) -> Array:
    """The optimal heights if no sign changes. Zero segments stay zero."""
    count, free = len(heights), 0
    firsts, stops, rhs = np.empty(count, np.intp), np.empty(count, np.intp), np.empty(count)
    for i in range(count):
        if heights[i]:
            start, stop, height = starts[i], starts[i + 1], heights[i]
            subgradient = np.sign(height) * (sums[1, stop] - sums[1, start])
            subgradient += np.sign(height - (heights[i - 1] if i else 0.0)) * weights[1, start]
            if i + 1 < count:
                subgradient += np.sign(height - heights[i + 1]) * weights[1, stop]
            firsts[free], stops[free] = start, stop
            rhs[free] = sums[0, stop] - sums[0, start] - subgradient
            free += 1
    best, optima = solve_segments(gram, firsts[:free], stops[:free], rhs), np.zeros(count)
    for i in range(count - 1, -1, -1):
        if heights[i]:
            free -= 1
            optima[i] = best[free]
    return optima


@compiled
def _ratios(heights: Array, optima: Array, sparse: bool, fused: bool) -> tuple[Array, Mask]:
    """The step length at which each segment becomes zero, or joins the one before it."""
    ratios, joins = np.ones(len(heights)), np.zeros(len(heights), np.bool_)
    for i in range(len(heights)):
        if sparse and heights[i] * optima[i] < 0:
            ratios[i] = heights[i] / (heights[i] - optima[i])
        now = heights[i] - (heights[i - 1] if i else 0.0)
        then = optima[i] - (optima[i - 1] if i else 0.0)
        if fused and heights[i] != 0 and now * then < 0 and now / (now - then) < ratios[i]:
            ratios[i], joins[i] = now / (now - then), i > 0
    return ratios, joins


@compiled
def _step(
    starts: Indices, heights: Array, optima: Array, ratios: Array, joins: Mask, radius: int
) -> bool:
    """Step each segment as far as all within `radius` allow. Returns whether any was blocked."""
    blocking, count = np.empty(len(heights), np.intp), 0
    for i in range(len(heights)):
        blocking[count] = i
        count += ratios[i] < 1
    nearest = 0
    for i in range(len(heights)):
        while nearest < count and starts[blocking[nearest] + 1] < starts[i] - radius:
            nearest += 1
        step, other = 1.0, nearest
        while other < count and starts[blocking[other]] <= starts[i + 1] + radius:
            step, other = min(step, ratios[blocking[other]]), other + 1
        if ratios[i] < 1 and ratios[i] <= max(step, NEGLIGIBLE_STEP):
            heights[i] = heights[i - 1] if joins[i] else 0.0
        elif step > NEGLIGIBLE_STEP:
            heights[i] = optima[i] + (1 - step) * (heights[i] - optima[i])
    return count > 0
