"""The backward and forward substitutions that solve with the gains of `factorisation.py`."""

import numpy as np

from sparse_ilc.controller.learning.solvers.riccati.factorisation import Dynamics
from sparse_ilc.controller.learning.solvers.riccati.jit import compiled
from sparse_ilc.controller.validation import Array


@compiled
def sweep_back(dynamics: Dynamics, gains: Array, rhs: Array) -> Array:
    """For each sample and axis, the optimal highest difference if the state were zero."""
    bands, full, inputs, _ = dynamics
    (count, samples, axes), states = rhs.shape, inputs.shape[1]
    depth = count - 1
    order = states - axes * depth
    free, now, later = np.empty((samples, axes)), np.zeros(states), np.zeros(states + 2)
    for k in range(samples - 1, -1, -1):
        for j in range(states):
            later[j + 1] = now[j]
        if len(full):
            np.dot(later[1:-1], full, now)
        for j in range(0 if len(full) else states):
            now[j] = (
                bands[0, j] * later[j] + bands[1, j] * later[j + 1] + bands[2, j] * later[j + 2]
            )
        for axis in range(axes):
            total = 0.0
            for j in range(order):
                total += inputs[axis, j] * later[j + 1]
            now[order + axis * depth] += total
        for axis in range(axes):
            first, summed, last = order + axis * depth, 0.0, rhs[depth, k, axis]
            for degree in range(depth):
                summed += now[first + degree] + rhs[degree, k, axis]
                now[first + degree] = summed
            free[k, axis] = change = gains[k, axis, states] * (summed + last)
            for j in range(states):
                now[j] -= change * gains[k, axis, j]
            kept, lost = gains[k, axis, states + 1], gains[k, axis, states + 2]
            now[first + depth - 1] = kept * summed - lost * last
    return free


@compiled
def sweep_forward(dynamics: Dynamics, gains: Array, free: Array, depth: int, grid: Array) -> Array:
    """The differences. An axis with a `grid` is rounded to it, and later knots compensate."""
    bands, full, inputs, _ = dynamics
    samples, (axes, states) = len(free), inputs.shape
    order = states - axes * depth
    differences, now, earlier = (
        np.empty((depth + 1, samples, axes)),
        np.zeros(states),
        np.zeros(states + 2),
    )
    above, below = np.zeros(states), np.zeros(states)  # by row
    for j in range(states - 1):
        above[j], below[j + 1] = bands[0, j + 1], bands[2, j]
    for k in range(samples):
        for axis in range(axes - 1, -1, -1):
            first = order + axis * depth
            top, feedback = first + depth - 1, 0.0
            for j in range(states):
                feedback += gains[k, axis, j] * now[j]
            moved = free[k, axis] - gains[k, axis, states] * feedback
            value = moved + gains[k, axis, states + 1] * now[top]
            change = moved - gains[k, axis, states + 2] * now[top]
            if grid[axis]:
                change = grid[axis] * np.rint(change / grid[axis])
                value = now[top] + change
            differences[depth, k, axis], now[top] = change, 0.0
            for degree in range(depth - 1, -1, -1):
                value += now[first + degree]
                differences[degree, k, axis] = now[first + degree] = value
        for j in range(states):
            earlier[j + 1] = now[j]
        if len(full):
            np.dot(full, earlier[1:-1], now)
        for j in range(0 if len(full) else states):
            now[j] = (
                below[j] * earlier[j] + bands[1, j] * earlier[j + 1] + above[j] * earlier[j + 2]
            )
        for axis in range(axes):
            value = differences[0, k, axis]
            for j in range(order):
                now[j] += value * inputs[axis, j]
    return differences
