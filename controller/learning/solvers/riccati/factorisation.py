"""The Riccati recursion. With `sweeps.py`, it minimises over the levels ℓ of a command x

    ½ Σ weight · (J x)² + Σ (½ stiffness · ℓ² − force · ℓ).

The state is the model's, followed by all levels but the last of each axis. A sample first moves
those levels on, axis by axis, and then the model. An infinite stiffness on the first or the last
level holds it at exactly zero. No formula subtracts one large stiffness from another.
"""

from typing import NamedTuple

import numpy as np

from sparse_ilc.controller.learning.solvers.riccati.jit import compiled
from sparse_ilc.controller.learning.solvers.riccati.rows import add_product, add_row, inner
from sparse_ilc.controller.learning.solvers.riccati.simd import WIDTH, load, pairwise, store
from sparse_ilc.controller.validation import Array


class Dynamics(NamedTuple):
    """state⁺ = T state + inputsᵀ x, and J x = outputs · state. T leaves the levels alone.

    Idle states fill the model's up, so that all together are whole quads.
    """

    bands: Array  # T's three middle diagonals, each entry in its own column
    full: Array  # T, if it has more than those; else empty
    inputs: Array
    outputs: Array


@compiled
def factorise(dynamics: Dynamics, weights: Array, stiffness: Array, gains: Array) -> None:
    """Fills `gains`, `(samples, axes, states + 3)`: a row of the cost-to-go, and three shares."""
    bands, full, inputs, outputs = dynamics
    (count, samples, axes), (seen, states) = stiffness.shape, outputs.shape
    depth = count - 1
    order = states - axes * depth
    cost, spare = np.zeros((states, states)), np.zeros((states, states + 2))
    flat = gains.reshape(samples * axes, states + 3)
    driven = np.zeros(((axes + 3) // 4 * 4, states))
    drives = np.zeros((order, len(driven)))
    # Only the levels' rows are kept up to date; the model's get the sum of leftᵀ · right later.
    left, right = np.zeros((seen + axes, states)), np.zeros((seen + axes, states))
    for j in range(states):
        for output in range(seen):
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
        for output in range(seen):
            for j in range(0, states, WIDTH):
                store(left, output, j, weights[k, output] * load(outputs, output, j))
            for i in range(order, states, depth):
                add_row(cost, i, left[output, i], outputs, output)
        for axis in range(axes):
            first, row = order + axis * depth, seen + axis
            top = first + depth - 1
            for level in range(depth):
                cost[first + level, first + level] += stiffness[level, k, axis]
            for lower in range(first, top):
                add_row(cost, lower + 1, 1.0, cost, lower)
                for i in range(order, states):
                    cost[i, lower + 1] += cost[i, lower]
            inverse, kept, lost, series = _shares(abs(cost[top, top]), stiffness[depth, k, axis])
            cost[top, top] = 0.0
            for j in range(0, states, WIDTH):
                tied = load(cost, top, j)
                store(flat, k * axes + axis, j, tied)
                store(right, row, j, tied)
                store(left, row, j, -inverse * tied)
                store(cost, top, j, kept * tied)
            for i in range(order, states):
                if i != top:
                    add_row(cost, i, left[row, i], right, row)
                    cost[i, top] *= kept
            cost[top, top] = series
            gains[k, axis, states] = inverse
            gains[k, axis, states + 1] = kept
            gains[k, axis, states + 2] = lost
        for row in range(seen + axes):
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
        before, own, after = load(bands, 0, j), load(bands, 1, j), load(bands, 2, j)
        for i in range(states):
            near = pairwise(before, load(spare, i, j)) + pairwise(after, load(spare, i, j + 2))
            store(cost, i, j, near + pairwise(own, load(spare, i, j + 1)))


@compiled
def _shares(own: float, tie: float) -> tuple[float, float, float, float]:
    """A new level settles between its own optimum and its last value, on two springs.

    Returns their joint compliance, the shares of the last value that it keeps and loses, and the
    stiffness of the two in series.
    """
    if own == np.inf:
        return 0.0, 0.0, 1.0, tie if tie < np.inf else 0.0  # else the last is held at zero too
    if tie == np.inf:
        return 0.0, 1.0, 0.0, own
    inverse = 1 / (own + tie)
    return inverse, tie * inverse, own * inverse, own * (tie * inverse)
