"""The state-space model that the Riccati recursion runs on, and its step from sample to sample.

The state is the model's state, followed by all differences but the highest of each axis.
"""

from typing import NamedTuple

import numpy as np

from sparse_ilc.controller.learning.solvers.riccati.jit import inlined
from sparse_ilc.controller.lti.state_space import StateSpace
from sparse_ilc.controller.validation import Array

BLAS_FROM = 24  # states; for fewer, a loop is faster than a call to BLAS


class Dynamics(NamedTuple):
    """state⁺ = T state + inputsᵀ x, and J x = outputs · state. T holds the differences constant."""

    bands: Array  # T's three middle diagonals, each entry in its own column
    full: Array  # T, if it has more than those; else empty
    inputs: Array
    outputs: Array


def dynamics_of(system: StateSpace, axis_scale: Array, depth: int) -> Dynamics:
    """The input of `system` is the command times `axis_scale`."""
    a, b, c, d = system.matrices
    (observed, axes), order = d.shape, len(a)
    states = order + axes * depth
    transition = np.eye(states)
    inputs, outputs = np.zeros((axes, states)), np.zeros((observed, states))
    transition[:order, :order], outputs[:, :order] = a, c
    inputs[:, :order] = (b * axis_scale).T
    outputs[:, order::depth] = d * axis_scale
    padded = np.pad(transition, ((1, 1), (0, 0)))
    bands = np.array([padded.diagonal(-below) for below in range(3)])
    banded = np.count_nonzero(bands) == np.count_nonzero(transition)
    return Dynamics(bands, np.zeros((0, 0)) if banded else transition, inputs, outputs)


@inlined
def step_cost_back(
    dynamics: Dynamics, cost: Array, depth: int, driven: Array, scratch: Array
) -> None:
    """Takes the cost-to-go's Hessian back over the model's step. The last two are workspace."""
    bands, full, inputs, _ = dynamics
    order = len(cost) - len(inputs) * depth
    if len(cost) >= BLAS_FROM:
        np.dot(inputs, cost, driven)
    else:
        _multiply_inputs(inputs, cost, order, driven)
    _add_inputs(cost, inputs, driven, order, depth)
    if len(full):
        np.dot(full.T, np.dot(cost, full), cost)
    else:
        _transform(cost, bands, scratch)


@inlined
def step_gradient_back(dynamics: Dynamics, now: Array, depth: int, later: Array) -> None:
    """The same for its gradient. `later` is workspace, with a zero at either end."""
    bands, full, inputs, _ = dynamics
    axes, states = inputs.shape
    order = states - axes * depth
    for j in range(states):
        later[j + 1] = now[j]
    if len(full):
        np.dot(later[1:-1], full, now)
    for j in range(0 if len(full) else states):
        now[j] = bands[0, j] * later[j] + bands[1, j] * later[j + 1] + bands[2, j] * later[j + 2]
    for axis in range(axes):
        total = 0.0
        for j in range(order):
            total += inputs[axis, j] * later[j + 1]
        now[order + axis * depth] += total


@inlined
def step_state(dynamics: Dynamics, now: Array, depth: int, rows: Array, earlier: Array) -> None:
    """The model's step. `rows` is `bands_by_row`; `earlier` is workspace, like `later` above."""
    _, full, inputs, _ = dynamics
    axes, states = inputs.shape
    order = states - axes * depth
    for j in range(states):
        earlier[j + 1] = now[j]
    if len(full):
        np.dot(full, earlier[1:-1], now)
    for j in range(0 if len(full) else states):
        now[j] = rows[0, j] * earlier[j] + rows[1, j] * earlier[j + 1] + rows[2, j] * earlier[j + 2]
    for axis in range(axes):
        value = earlier[order + axis * depth + 1]
        for j in range(order):
            now[j] += value * inputs[axis, j]


@inlined
def bands_by_row(bands: Array) -> Array:
    rows = np.zeros(bands.shape)
    for j in range(bands.shape[1]):
        rows[1, j] = bands[1, j]
        if j:
            rows[0, j], rows[2, j - 1] = bands[2, j - 1], bands[0, j]
    return rows


@inlined
def add_row(matrix: Array, i: int, factor: float, rows: Array, row: int) -> None:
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
        add_row(cost, first, 1.0, driven, axis)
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
