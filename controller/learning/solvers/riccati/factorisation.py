"""The Riccati recursion. With `sweeps.py`, it minimises over the differences d of a command x

    ½ Σ weight · (J x)² + Σ (½ hessian · d² − rhs · d).

The state is the model's state, followed by all differences but the highest of each axis. Each
sample first advances those differences, axis by axis, and then the model. An infinite `hessian`
entry on the command or on its highest difference fixes that value at exactly zero. No formula
subtracts one large entry from another, so the barrier's extreme values cause no cancellation.

`newton.py` gives the reference for the method.
"""

from typing import NamedTuple

import numpy as np

from sparse_ilc.controller.learning.solvers.riccati.jit import compiled
from sparse_ilc.controller.learning.solvers.riccati.rows import add_product, add_row, inner
from sparse_ilc.controller.learning.solvers.riccati.simd import WIDTH, load, pairwise, store
from sparse_ilc.controller.validation import Array


class Dynamics(NamedTuple):
    """state⁺ = T state + inputsᵀ x, and J x = outputs · state. T leaves the differences unchanged.

    The model is padded with unused states, so that the total is a multiple of the SIMD width.
    """

    bands: Array  # T's three middle diagonals, each entry in its own column
    full: Array  # T, if it has more than those; else empty
    inputs: Array
    outputs: Array


@compiled
def factorise(dynamics: Dynamics, weights: Array, hessian: Array, gains: Array) -> None:
    """Fills `gains`, `(samples, axes, states + 3)`: a row of the cost-to-go, and three factors."""
    bands, full, inputs, outputs = dynamics
    (count, samples, axes), (observed, states) = hessian.shape, outputs.shape
    depth = count - 1
    order = states - axes * depth
    cost, spare = np.zeros((states, states)), np.zeros((states, states + 2))
    flat = gains.reshape(samples * axes, states + 3)
    driven = np.zeros(((axes + 3) // 4 * 4, states))
    drives = np.zeros((order, len(driven)))
    # Only the differences' rows are updated at once; the model's rows get leftᵀ · right later.
    left, right = np.zeros((observed + axes, states)), np.zeros((observed + axes, states))
    for j in range(states):
        for output in range(observed):
            right[output, j] = outputs[output, j]
        for axis in range(axes if j < order else 0):
            drives[j, axis] = inputs[axis, j]
    for k in range(samples - 1, -1, -1):
        driven.fill(0.0)
        add_product(driven, len(driven), drives, cost)
        for axis in range(axes):
            first = order + axis * depth
            add_row(cost, first, 1.0, driven, axis)
            for j in range(states):
                cost[j, first] += driven[axis, j]
            for other in range(axes):
                cost[first, order + other * depth] += inner(driven, axis, inputs, other)
        if len(full):
            np.dot(full.T, np.dot(cost, full), cost)
        else:
            _transform(cost, bands, spare)
        for output in range(observed):
            for j in range(0, states, WIDTH):
                store(left, output, j, weights[k, output] * load(outputs, output, j))
            for i in range(order, states, depth):
                add_row(cost, i, left[output, i], outputs, output)
        for axis in range(axes):
            first, row = order + axis * depth, observed + axis
            top = first + depth - 1
            for degree in range(depth):
                cost[first + degree, first + degree] += hessian[degree, k, axis]
            for lower in range(first, top):
                add_row(cost, lower + 1, 1.0, cost, lower)
                for i in range(order, states):
                    cost[i, lower + 1] += cost[i, lower]
            inverse, kept, lost, reduced = _eliminate(abs(cost[top, top]), hessian[depth, k, axis])
            cost[top, top] = 0.0
            for j in range(0, states, WIDTH):
                top_row = load(cost, top, j)
                store(flat, k * axes + axis, j, top_row)
                store(right, row, j, top_row)
                store(left, row, j, -inverse * top_row)
                store(cost, top, j, kept * top_row)
            for i in range(order, states):
                if i != top:
                    add_row(cost, i, left[row, i], right, row)
                    cost[i, top] *= kept
            cost[top, top] = reduced
            gains[k, axis, states] = inverse
            gains[k, axis, states + 1] = kept
            gains[k, axis, states + 2] = lost
        for row in range(observed + axes):
            for i in range(order, states):
                left[row, i] = 0.0
        add_product(cost, order, left, right)
        for i in range(order, states):
            for j in range(states):
                cost[j, i] = cost[i, j]


@compiled
def _transform(cost: Array, bands: Array, spare: Array) -> None:
    """Tᵀ · cost · T, in place. `spare` has a column of zeros on either side."""
    states = len(cost)
    for i in range(states):
        up, down = max(i - 1, 0), min(i + 1, states - 1)
        above, middle, below = bands[0, i], bands[1, i], bands[2, i]
        for j in range(0, states, WIDTH):
            near = above * load(cost, up, j) + below * load(cost, down, j)
            store(spare, i, j + 1, near + middle * load(cost, i, j))
    for j in range(0, states, WIDTH):
        before, curvature, after = load(bands, 0, j), load(bands, 1, j), load(bands, 2, j)
        for i in range(states):
            near = pairwise(before, load(spare, i, j)) + pairwise(after, load(spare, i, j + 2))
            store(cost, i, j, near + pairwise(curvature, load(spare, i, j + 1)))


@compiled
def _eliminate(curvature: float, coupling: float) -> tuple[float, float, float, float]:
    """Eliminates a new value u from ½ curvature · u² + ½ coupling · (u − previous)².

    Returns the inverse of the total curvature, the fractions of the previous value that u keeps and
    loses, and the curvature that remains on the previous value.
    """
    if curvature == np.inf:
        return (
            0.0,
            0.0,
            1.0,
            coupling if coupling < np.inf else 0.0,
        )  # else the previous is zero too
    if coupling == np.inf:
        return 0.0, 1.0, 0.0, curvature
    inverse = 1 / (curvature + coupling)
    return inverse, coupling * inverse, curvature * inverse, curvature * (coupling * inverse)
