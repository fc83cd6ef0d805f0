"""The backward and forward substitutions that solve with the gains of `factorisation.py`."""

import numpy as np

from sparse_ilc.controller.learning.solvers.riccati.dynamics import (
    Dynamics,
    bands_by_row,
    step_gradient_back,
    step_state,
)
from sparse_ilc.controller.learning.solvers.riccati.jit import compiled
from sparse_ilc.controller.validation import Array


@compiled
def sweep_back(dynamics: Dynamics, gains: Array, rhs: Array) -> Array:
    """For each sample and axis, the optimal highest difference if the state were zero."""
    (count, samples, axes), states = rhs.shape, dynamics.inputs.shape[1]
    depth = count - 1
    order = states - axes * depth
    free, now, later = np.empty((samples, axes)), np.zeros(states), np.zeros(states + 2)
    for k in range(samples - 1, -1, -1):
        step_gradient_back(dynamics, now, depth, later)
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
    samples, (axes, states) = len(free), dynamics.inputs.shape
    order = states - axes * depth
    differences, rows = np.empty((depth + 1, samples, axes)), bands_by_row(dynamics.bands)
    now, earlier = np.zeros(states), np.zeros(states + 2)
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
        step_state(dynamics, now, depth, rows, earlier)
    return differences
