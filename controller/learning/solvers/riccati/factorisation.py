"""The Riccati recursion. With `sweeps.py`, it minimises over the differences d of a command x

    ½ Σ weight · (J x)² + Σ (½ hessian · d² − rhs · d).

The state is that of `dynamics.py`. Each sample first advances the differences, axis by axis, and
then the model. An infinite `hessian` entry on the command or on its highest difference fixes that
value at exactly zero. No formula subtracts one large `hessian` entry from another, so the barrier's
extreme values cause no cancellation. That does not hold for `weight`, which must stay moderate.

`newton.py` gives the reference for the method.
"""

import numpy as np

from sparse_ilc.controller.learning.solvers.riccati.dynamics import (
    BLAS_FROM,
    Dynamics,
    add_row,
    step_cost_back,
)
from sparse_ilc.controller.learning.solvers.riccati.jit import compiled, inlined
from sparse_ilc.controller.validation import Array


@compiled
def factorise(dynamics: Dynamics, weights: Array, hessian: Array, gains: Array) -> None:
    """Fills `gains`, `(samples, axes, states + 3)`: a row of the cost-to-go, and three factors."""
    outputs = dynamics.outputs
    (count, samples, axes), (observed, states) = hessian.shape, outputs.shape
    depth = count - 1
    order = states - axes * depth
    cost, scratch = np.zeros((states, states)), np.zeros((states, states + 2))
    driven, update = np.zeros((axes, states)), np.zeros((states, states))
    # Only the differences' rows are updated at once; the model's rows get leftᵀ · right later.
    left, right = np.zeros((observed + axes, states)), np.zeros((observed + axes, states))
    for output in range(observed):
        add_row(right, output, 1.0, outputs, output)
    for k in range(samples - 1, -1, -1):
        step_cost_back(dynamics, cost, depth, driven, scratch)
        for output in range(observed):
            weight = weights[k, output]
            for j in range(states):
                left[output, j] = weight * outputs[output, j]
            for i in range(order, states, depth):
                add_row(cost, i, left[output, i], outputs, output)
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
                    add_row(cost, i, left[row, i], right, row)
                    cost[i, top] *= kept
            cost[top, top] = reduced
            gains[k, axis, states] = inverse
            gains[k, axis, states + 1] = kept
            gains[k, axis, states + 2] = lost
        if states >= BLAS_FROM:
            np.dot(left.T, right, update)
            for i in range(order):
                add_row(cost, i, 1.0, update, i)
        else:
            _add_product(cost, order, left, right)
        for i in range(order, states):
            for j in range(states):
                cost[j, i] = cost[i, j]


@inlined
def _accumulate_differences(cost: Array, order: int, first: int, top: int) -> None:
    """Substitutes, for one axis: each difference is its previous value plus the next higher one."""
    for lower in range(first, top):
        add_row(cost, lower + 1, 1.0, cost, lower)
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
            add_row(cost, i, left[terms - 1, i], right, terms - 1)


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
