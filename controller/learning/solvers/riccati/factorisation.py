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

from sparse_ilc.controller.learning.solvers.riccati.jit import compiled, inlined
from sparse_ilc.controller.validation import Array

BLAS_FROM = 24  # states; for fewer, a loop is faster than a call to BLAS


class Dynamics(NamedTuple):
    """state⁺ = T state + inputsᵀ x, and J x = outputs · state. T holds the differences constant."""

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
    cost, scratch = np.zeros((states, states)), np.zeros((states, states + 2))
    driven, update = np.zeros((axes, states)), np.zeros((states, states))
    # Only the differences' rows are updated at once; the model's rows get leftᵀ · right later.
    left, right = np.zeros((observed + axes, states)), np.zeros((observed + axes, states))
    for output in range(observed):
        _add_row(right, output, 1.0, outputs, output)
    for k in range(samples - 1, -1, -1):
        if states >= BLAS_FROM:
            np.dot(inputs, cost, driven)
        else:
            _multiply_inputs(inputs, cost, order, driven)
        _add_inputs(cost, inputs, driven, order, depth)
        if len(full):
            np.dot(full.T, np.dot(cost, full), cost)
        else:
            _transform(cost, bands, scratch)
        for output in range(observed):
            weight = weights[k, output]
            for j in range(states):
                left[output, j] = weight * outputs[output, j]
            for i in range(order, states, depth):
                _add_row(cost, i, left[output, i], outputs, output)
        for axis in range(axes):
            first, row = order + axis * depth, observed + axis
            top = first + depth - 1
            for degree in range(depth):
                cost[first + degree, first + degree] += hessian[degree, k, axis]
            _accumulate_differences(cost, order, first, top)
            inverse, kept, lost, reduced = _eliminate(abs(cost[top, top]), hessian[depth, k, axis])
            cost[top, top] = 0.0
            for j in range(states):
                entry = cost[top, j]
                gains[k, axis, j] = right[row, j] = entry
                left[row, j], cost[top, j] = -inverse * entry, kept * entry
            for i in range(order, states):
                if i != top:
                    _add_row(cost, i, left[row, i], right, row)
                    cost[i, top] *= kept
            cost[top, top] = reduced
            gains[k, axis, states] = inverse
            gains[k, axis, states + 1] = kept
            gains[k, axis, states + 2] = lost
        if states >= BLAS_FROM:
            np.dot(left.T, right, update)
            for i in range(order):
                _add_row(cost, i, 1.0, update, i)
        else:
            _add_product(cost, order, left, right)
        for i in range(order, states):
            for j in range(states):
                cost[j, i] = cost[i, j]


@inlined
def _add_row(matrix: Array, i: int, factor: float, rows: Array, row: int) -> None:
    for j in range(matrix.shape[1]):
        matrix[i, j] += factor * rows[row, j]


@inlined
def _multiply_inputs(inputs: Array, cost: Array, order: int, driven: Array) -> None:
    """driven = inputs · cost. Only the first `order` columns of `inputs` are not zero."""
    for axis in range(len(inputs)):
        for i in range(len(cost)):
            total = 0.0
            for j in range(order):
                total += cost[i, j] * inputs[axis, j]
            driven[axis, i] = total


@inlined
def _add_inputs(cost: Array, inputs: Array, driven: Array, order: int, depth: int) -> None:
    """Adds the cost that each axis's command causes by driving the model's state."""
    for axis in range(len(inputs)):
        first = order + axis * depth
        _add_row(cost, first, 1.0, driven, axis)
        for j in range(len(cost)):
            cost[j, first] += driven[axis, j]
        for other in range(len(inputs)):
            total = 0.0
            for j in range(order):
                total += driven[axis, j] * inputs[other, j]
            cost[first, order + other * depth] += total


@inlined
def _transform(cost: Array, bands: Array, scratch: Array) -> None:
    """Tᵀ · cost · T, in place. `scratch` has a column of zeros on either side."""
    states = len(cost)
    for i in range(states):
        up, down = max(i - 1, 0), min(i + 1, states - 1)
        above, middle, below = bands[0, i], bands[1, i], bands[2, i]
        for j in range(states):
            scratch[i, j + 1] = above * cost[up, j] + middle * cost[i, j] + below * cost[down, j]
    for i in range(states):
        for j in range(states):
            neighbours = bands[0, j] * scratch[i, j] + bands[2, j] * scratch[i, j + 2]
            cost[i, j] = neighbours + bands[1, j] * scratch[i, j + 1]


@inlined
def _accumulate_differences(cost: Array, order: int, first: int, top: int) -> None:
    """Substitutes, for one axis: each difference is its previous value plus the next higher one."""
    for lower in range(first, top):
        _add_row(cost, lower + 1, 1.0, cost, lower)
        for i in range(order, len(cost)):
            cost[i, lower + 1] += cost[i, lower]


@inlined
def _add_product(cost: Array, order: int, left: Array, right: Array) -> None:
    """Adds leftᵀ · right to the first `order` rows, two terms at a time."""
    terms = len(left)
    for i in range(order):
        for row in range(0, terms - 1, 2):
            a, b = left[row, i], left[row + 1, i]
            for j in range(len(cost)):
                cost[i, j] += a * right[row, j] + b * right[row + 1, j]
        if terms % 2:
            _add_row(cost, i, left[terms - 1, i], right, terms - 1)


@compiled
def _eliminate(curvature: float, coupling: float) -> tuple[float, float, float, float]:
    """Eliminates a new value u from ½ curvature · u² + ½ coupling · (u − previous)².

    Returns the inverse of the total curvature, the fractions of the previous value that u keeps and
    loses, and the curvature that remains on the previous value.
    """
    if curvature == np.inf:
        # With an infinite coupling, the previous value is zero too.
        return 0.0, 0.0, 1.0, coupling if coupling < np.inf else 0.0
    if coupling == np.inf:
        return 0.0, 1.0, 0.0, curvature
    inverse = 1 / (curvature + coupling)
    return inverse, coupling * inverse, curvature * inverse, curvature * (coupling * inverse)
