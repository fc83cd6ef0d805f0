"""The Riccati recursion. With `sweeps.py`, it minimises over the levels ℓ of a command x

    ½ Σ weight · (J x)² + Σ (½ stiffness · ℓ² − force · ℓ).

The state is the model's, followed by all levels but the last of each axis. A sample first moves
those levels on, axis by axis, and then the model. An infinite stiffness on the first or the last
level holds it at exactly zero. No formula subtracts one large stiffness from another.
"""

from typing import NamedTuple

import numpy as np

from sparse_ilc.controller.learning.arguments import Array
from sparse_ilc.controller.learning.riccati.compiling import compiled


class Dynamics(NamedTuple):
    """state⁺ = T state + inputsᵀ x, and J x = outputs · state. T leaves the levels alone."""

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
    cost, spare = np.zeros((states, states)), np.zeros((states, states))
    driven, row = np.zeros((axes, states)), np.zeros(states + 2)
    # Only the levels' rows are kept up to date; the model's get the sum of leftᵀ · right later.
    left, right = np.zeros((seen + axes, states)), np.zeros((seen + axes, states))
    right[:seen] = outputs
    for k in range(samples - 1, -1, -1):
        np.dot(inputs, spare, driven)
        for axis in range(axes):
            first = order + axis * depth
            for j in range(states):
                spare[first, j] += driven[axis, j]
            for j in range(states):
                spare[j, first] += driven[axis, j]
            for other in range(axes):
                total = 0.0
                for j in range(order):
                    total += driven[axis, j] * inputs[other, j]
                spare[first, order + other * depth] += total
        if len(full):
            np.dot(full.T, np.dot(spare, full), cost)
        for i in range(0 if len(full) else states):
            up, down = max(i - 1, 0), min(i + 1, states - 1)
            above, middle, below = bands[0, i], bands[1, i], bands[2, i]
            for j in range(states):
                row[j + 1] = above * spare[up, j] + middle * spare[i, j] + below * spare[down, j]
            for j in range(states):
                cost[i, j] = (
                    bands[0, j] * row[j] + bands[1, j] * row[j + 1] + bands[2, j] * row[j + 2]
                )
        for output in range(seen):
            for j in range(states):
                left[output, j] = weights[k, output] * outputs[output, j]
            for i in range(order, states, depth):
                value = left[output, i]
                for j in range(states):
                    cost[i, j] += value * outputs[output, j]
        for axis in range(axes):
            first = order + axis * depth
            top = first + depth - 1
            for level in range(depth):
                cost[first + level, first + level] += stiffness[level, k, axis]
            for lower in range(first, top):
                for j in range(states):
                    cost[lower + 1, j] += cost[lower, j]
                for i in range(order, states):
                    cost[i, lower + 1] += cost[i, lower]
            inverse, kept, lost, series = _shares(abs(cost[top, top]), stiffness[depth, k, axis])
            cost[top, top] = 0.0
            for j in range(states):
                gains[k, axis, j] = right[seen + axis, j] = cost[top, j]
            for j in range(states):
                left[seen + axis, j] = -inverse * right[seen + axis, j]
            for i in range(order, states):
                value = left[seen + axis, i]
                for j in range(states):
                    cost[i, j] += value * right[seen + axis, j]
                cost[i, top] *= kept
            for j in range(states):
                cost[top, j] *= kept
            cost[top, top] = series
            gains[k, axis, states] = inverse
            gains[k, axis, states + 1] = kept
            gains[k, axis, states + 2] = lost
        np.dot(left.T, right, spare)
        for i in range(order):
            for j in range(states):
                spare[i, j] += cost[i, j]
        for i in range(order, states):
            for j in range(states):
                spare[i, j] = spare[j, i] = cost[i, j]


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
