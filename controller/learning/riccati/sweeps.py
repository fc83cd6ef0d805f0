"""The Riccati recursion, compiled. It minimises, over the levels ℓ of a command x,

    ½ Σ weight · (J x)² + Σ (½ stiffness · ℓ² − force · ℓ).

The state is the model's, followed by all levels but the last of each axis. A sample first moves
those levels on, axis by axis, and then the model. An infinite stiffness on the first or the last
level holds it at exactly zero. No formula subtracts one large stiffness from another.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparse_ilc.controller.learning.arguments import Array
from sparse_ilc.controller.learning.riccati.compiling import compiled


class Dynamics(NamedTuple):
    """The transition's non-zero entries, and the outputs."""

    rows: NDArray[np.uint64]
    columns: NDArray[np.uint64]
    values: Array
    outputs: Array


@compiled
def factorise(dynamics: Dynamics, weights: Array, stiffness: Array, gains: Array) -> None:
    """Fills `gains`, `(samples, axes, states + 3)`: a row of the cost-to-go, and three shares."""
    rows, columns, values, outputs = dynamics
    (count, samples, axes), states = stiffness.shape, outputs.shape[1]
    depth = count - 1
    cost, half = np.zeros((states, states)), np.zeros((states, states))
    for k in range(samples - 1, -1, -1):
        for _ in range(2):  # each pass multiplies from the left, and transposes
            half.fill(0.0)
            for entry in range(len(values)):
                row, column, value = rows[entry], columns[entry], values[entry]
                for j in range(states):
                    half[column, j] += value * cost[row, j]
            for i in range(states):
                for j in range(states):
                    cost[i, j] = half[j, i]
        for output in range(len(outputs)):
            for i in range(states):
                value = weights[k, output] * outputs[output, i]
                for j in range(states):
                    cost[i, j] += value * outputs[output, j]
        for axis in range(axes):
            first = states - (axes - axis) * depth
            top = first + depth - 1
            for level in range(depth):
                cost[first + level, first + level] += stiffness[level, k, axis]
            for lower in range(first, top):
                for j in range(states):
                    cost[lower + 1, j] += cost[lower, j]
                for j in range(states):
                    cost[j, lower + 1] += cost[j, lower]
            # The new top level settles between its own optimum and the value that it had.
            own, tie = abs(cost[top, top]), stiffness[depth, k, axis]
            if own == np.inf:
                inverse, kept, lost, series = 0.0, 0.0, 1.0, tie
            elif tie == np.inf:
                inverse, kept, lost, series = 0.0, 1.0, 0.0, own
            else:
                inverse = 1 / (own + tie)
                kept, lost, series = tie * inverse, own * inverse, own * (tie * inverse)
            cost[top, top] = 0.0
            for j in range(states):
                gains[k, axis, j] = cost[top, j]
            for i in range(states if inverse else 0):
                value = inverse * gains[k, axis, i]
                for j in range(states):
                    cost[i, j] -= value * gains[k, axis, j]
            for j in range(states):
                cost[top, j] = cost[j, top] = kept * gains[k, axis, j]
            cost[top, top] = series
            gains[k, axis, states] = inverse
            gains[k, axis, states + 1] = kept
            gains[k, axis, states + 2] = lost


@compiled
def respond(dynamics: Dynamics, gains: Array, forces: Array, grid: Array) -> Array:
    """The levels. Where an axis has a `grid`, they lie on it; later knots make up for that."""
    rows, columns, values, outputs = dynamics
    (count, samples, axes), states = forces.shape, outputs.shape[1]
    depth = count - 1
    levels, now, then = np.empty(forces.shape), np.zeros(states), np.zeros(states)
    for k in range(samples - 1, -1, -1):
        for j in range(states):
            then[j], now[j] = now[j], 0.0
        for entry in range(len(values)):
            now[columns[entry]] += values[entry] * then[rows[entry]]
        for axis in range(axes):
            first = states - (axes - axis) * depth
            top, push, last = first + depth - 1, 0.0, forces[depth, k, axis]
            for level in range(depth):
                push += now[first + level] + forces[level, k, axis]
                now[first + level] = push
            levels[depth, k, axis] = free = gains[k, axis, states] * (push + last)
            for j in range(states):
                now[j] -= free * gains[k, axis, j]
            now[top] = gains[k, axis, states + 1] * push - gains[k, axis, states + 2] * last
    now.fill(0.0)
    for k in range(samples):
        for axis in range(axes - 1, -1, -1):
            first = states - (axes - axis) * depth
            top, feedback = first + depth - 1, 0.0
            for j in range(states):
                feedback += gains[k, axis, j] * now[j]
            free = levels[depth, k, axis] - gains[k, axis, states] * feedback
            change = free - gains[k, axis, states + 2] * now[top]
            value = free + gains[k, axis, states + 1] * now[top]
            if grid[axis]:
                change = grid[axis] * np.rint(change / grid[axis])
                value = now[top] + change
            levels[depth, k, axis], now[top] = change, 0.0
            for level in range(depth - 1, -1, -1):
                value += now[first + level]
                levels[level, k, axis] = now[first + level] = value
        for j in range(states):
            then[j], now[j] = now[j], 0.0
        for entry in range(len(values)):
            now[rows[entry]] += values[entry] * then[columns[entry]]
    return levels
