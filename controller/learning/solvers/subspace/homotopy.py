"""A parametric active-set method: the fast way to solve a small, well-conditioned problem.

Coefficients v and multipliers μ form one vector y. With H = FᵀF, the optimality conditions are

    u = ([Fᵀ target; centre] − [H, Gᵀ; G, 0] y) / [weights; −widths],
    u = sign(y) where y is not zero,    |u| ≤ 1 elsewhere.

Any start is the optimum of some other data. As those data move in a straight line to the true ones,
y and u move in straight lines too, until an entry of y reaches zero or an entry of u reaches ±1.
That entry then changes sides. A tiny proximal term keeps each system regular: where rows or columns
are dependent, the line runs along the dependence, and so exchanges one for another. Further passes
remove that term and the rounding.
"""

import numpy as np
from scipy.linalg.lapack import dgesv

from sparse_ilc.controller.learning.limits import LAST_MARGIN
from sparse_ilc.controller.learning.solvers.dense.augmented_lagrangian import Optimum
from sparse_ilc.controller.learning.solvers.subspace.reduced import Reduced
from sparse_ilc.controller.validation import Array

PROXIMAL = 1e-14  # columns and rows have about unit length
FEASIBILITY = 2e-14  # of the solution's size
OPTIMALITY, ACCURATE = 1e-10, 2e-8  # fractions of a weight: what is ignored, what rounding may be
PASSES, SETTLED = 5, 1e-8
MIN_DUAL = 1e-4  # of the solution's size: a smaller gradient has too few digits without a penalty
MAX_ACTIVE = 400  # beyond, updating factors is faster than solving again


def by_homotopy(problem: Reduced, v: Array, multipliers: Array) -> Optimum | None:
    """None if the problem is infeasible, or needs more digits than normal equations leave."""
    matrix, rows, weights, count = problem.matrix, problem.rows, problem.weights, len(v)
    y = np.concatenate([v, multipliers])
    system = np.zeros((len(y), len(y)))
    system[:count, :count], system[count:, :count] = matrix.T @ matrix, rows
    system[:count, count:] = rows.T
    size = float(np.linalg.norm(problem.target) + np.linalg.norm(v))
    # Nearly equal rows would take turns for ever, so each has a tolerance, taken off its width.
    tolerances = np.minimum(FEASIBILITY * size * rows.any(axis=1), LAST_MARGIN * problem.widths)
    widths, costs = problem.widths - 2 * tolerances, np.ones(count) if weights is None else weights
    limits = 1 + np.concatenate([OPTIMALITY + 4 * PROXIMAL * size / costs, tolerances / widths])
    path = _Path(system, np.concatenate([costs, -widths]), limits, y, count)
    if weights is None:
        path.release(count)
    for _ in range(PASSES):
        v, multipliers = y[:count], y[count:]
        gradient = (problem.target - matrix @ v) @ matrix - multipliers @ rows
        found = path.follow(y, np.concatenate([gradient, problem.centre - rows @ v]))
        if found is None:
            return None
        change, y = np.abs(found - y), found
        if change[:count].max(initial=0.0) <= SETTLED * size and change.max(initial=0.0) <= size:
            break
    else:
        return None
    best = Optimum(y[:count], problem.target - matrix @ y[:count], y[count:])
    size += float(np.linalg.norm(y))
    if weights is None:
        return best if np.linalg.norm(best.dual) > MIN_DUAL * size else None
    return best if PROXIMAL * size <= ACCURATE * weights.min() else None


class _Path:
    """`_point` holds y for the active entries, and u for the others."""

    def __init__(self, system: Array, bounds: Array, limits: Array, y: Array, count: int) -> None:
        """`limits` are those of |u|: 1, with a tolerance. The first `count` entries are v."""
        self._system, self._bounds, self._limits = system, bounds, limits
        self._point, self._signs, self._active = y.copy(), np.sign(y), y != 0
        self._proximal = np.where(np.arange(len(y)) < count, PROXIMAL, -PROXIMAL)

    def release(self, count: int) -> None:
        """The first `count` entries have no penalty, so they stay active with either sign."""
        self._signs[:count], self._active[:count] = 0.0, True

    def follow(self, start: Array, residual: Array) -> Array | None:
        """The optimum. `residual` is that of the optimality conditions' equations at `start`."""
        signs, active, point = self._signs, self._active, self._point
        bounds, limits, free = self._bounds, self._limits, residual.copy()
        start = start.copy()  # an entry that leaves starts from zero if it returns
        visited = set()
        for _ in range(20 + 10 * len(start)):
            entries = active.nonzero()[0]
            pattern = hash(signs.tobytes())  # only rounding can make the path return to one
            if len(entries) > MAX_ACTIVE or pattern in visited:
                return None
            visited.add(pattern)
            goal, own = free / bounds, signs[entries]
            if len(entries):
                lines = self._system.take(entries, axis=0)
                square = lines.take(entries, axis=1)
                square.flat[:: len(entries) + 1] += self._proximal[entries]
                *_, step, failed = dgesv(square.T, free[entries] - bounds[entries] * own, 1, 1)
                if failed:
                    return None
                goal -= step @ lines / bounds
                goal[entries] = start[entries] + step
            slack = limits - np.abs(goal)
            slack[entries] = own * goal[entries]
            crossing = (slack < 0).nonzero()[0]
            if not len(crossing):
                point[:] = goal
                return np.where(active, goal, 0.0)
            now, then = point[crossing], np.sign(goal[crossing])
            distance = np.maximum(
                np.where(active[crossing], 0.0, limits[crossing]) - then * now, 0.0
            )
            fractions = distance / (distance - slack[crossing])
            first = fractions.argmin()
            point += fractions[first] * (goal - point)
            entry = crossing[first]
            if active[entry]:
                free += start[entry] * self._system[entry]
                point[entry], signs[entry], start[entry] = signs[entry], 0.0, 0.0
            else:
                point[entry], signs[entry] = 0.0, then[first]
            active[entry] = not active[entry]
        return None
