"""The Riccati recursion of `factorisation.py`, for a barrier that couples the axes of a sample.

Each sample eliminates all axes at once, from ½ uᵀC u + ½ (u − previous)ᵀH (u − previous) + uᵀR s,
where u is the new value, C its block of the cost-to-go, and s the rest of the state. With L Lᵀ =
C + H, the gains of a sample are L⁻¹ [R, C, H] and L. What remains on the previous value is the
product C (C + H)⁻¹ H, so here too no large entry is subtracted from another.
"""

import numpy as np

from sparse_ilc.controller.learning.solvers.riccati.dynamics import (
    Dynamics,
    add_row,
    bands_by_row,
    step_cost_back,
    step_gradient_back,
    step_state,
)
from sparse_ilc.controller.learning.solvers.riccati.jit import compiled, inlined
from sparse_ilc.controller.validation import Array


@compiled
def factorise_blocks(dynamics: Dynamics, weights: Array, hessian: Array, radial: Array) -> Array:
    """The gains, `(samples, axes, states + 3 · axes)`."""
    outputs = dynamics.outputs
    (count, samples, axes), (observed, states) = hessian.shape, outputs.shape
    depth = count - 1
    order = states - axes * depth
    tops = order + depth - 1 + depth * np.arange(axes)
    gains = np.empty((samples, axes, states + 3 * axes))
    cost, scratch = np.zeros((states, states)), np.zeros((states, states + 2))
    driven, update = np.zeros((axes, states)), np.zeros((states, states))
    left, right = np.zeros((observed + axes, states)), np.zeros((observed + axes, states))
    for output in range(observed):
        add_row(right, output, 1.0, outputs, output)
        for first in range(order, states, depth):  # the command is the sum of its differences
            for degree in range(1, depth):
                right[output, first + degree] = outputs[output, first]
    for k in range(samples - 1, -1, -1):
        step_cost_back(dynamics, cost, depth, driven, scratch)
        for degree in range(depth):
            for a in range(axes):
                i = order + a * depth + degree
                cost[i, i] += hessian[degree, k, a]
                for b in range(axes):
                    cost[i, order + b * depth + degree] -= (
                        radial[degree, k, a] * radial[degree, k, b]
                    )
        for lower in range(order, states):  # each difference adds the next higher one
            if (lower + 1 - order) % depth:
                add_row(cost, lower + 1, 1.0, cost, lower)
                for i in range(states):
                    cost[i, lower + 1] += cost[i, lower]
        gain = gains[k]
        for output in range(observed):
            for j in range(states):
                left[output, j] = weights[k, output] * right[output, j]
        for a in range(axes):
            for j in range(states):
                gain[a, j] = cost[tops[a], j]
            for output in range(observed):
                factor = left[output, tops[a]]
                for j in range(states if factor else 0):
                    gain[a, j] += factor * right[output, j]
            for b in range(axes):
                gain[a, states + b], gain[a, tops[b]] = gain[a, tops[b]], 0.0
                gain[a, states + axes + b] = -radial[depth, k, a] * radial[depth, k, b]
            gain[a, states + axes + a] += hessian[depth, k, a]
        _divide_by_cholesky(gain, states)
        for a in range(axes):
            for j in range(states):
                left[observed + a, j], right[observed + a, j] = -gain[a, j], gain[a, j]
        np.dot(left.T, right, update)
        for i in range(states):
            add_row(cost, i, 1.0, update, i)
        _carry_to_previous(cost, gain, tops)
    return gains


@inlined
def _divide_by_cholesky(gain: Array, states: int) -> None:
    """Fills in L, with the inverses of its diagonal, and multiplies [R, C, H] by L⁻¹."""
    axes = len(gain)
    factor = states + 2 * axes
    for a in range(axes):
        for b in range(a + 1):
            entry = gain[a, states + b] + gain[a, states + axes + b]
            for c in range(b):
                entry -= gain[a, factor + c] * gain[b, factor + c]
            gain[a, factor + b] = entry * gain[b, factor + b] if b < a else 1 / np.sqrt(abs(entry))
        for b in range(a):
            entry = gain[a, factor + b]
            for j in range(factor):
                gain[a, j] -= entry * gain[b, j]
        entry = gain[a, factor + a]
        for j in range(factor):
            gain[a, j] *= entry


@inlined
def _carry_to_previous(cost: Array, gain: Array, tops: Array) -> None:
    """The previous value takes the place of the new one: H (C + H)⁻¹ [R, C]."""
    states, axes = len(cost), len(gain)
    for a in range(axes):
        top = tops[a]
        for j in range(states):
            cost[top, j] = 0.0
        for c in range(axes):
            factor = gain[c, states + axes + a]
            for j in range(states if factor else 0):
                cost[top, j] += factor * gain[c, j]
    for a in range(axes):
        for j in range(states):
            cost[j, tops[a]] = cost[tops[a], j]
    for a in range(axes):
        for b in range(a + 1):
            total = 0.0
            for c in range(axes):
                total += gain[c, states + axes + a] * gain[c, states + b]
                total += gain[c, states + axes + b] * gain[c, states + a]
            cost[tops[a], tops[b]] = cost[tops[b], tops[a]] = total / 2


@compiled
def solve_blocks(dynamics: Dynamics, gains: Array, rhs: Array) -> Array:
    """The differences that minimise the factorised cost less Σ rhs · differences."""
    (count, samples, axes), states = rhs.shape, dynamics.inputs.shape[1]
    depth = count - 1
    order, factor = states - axes * depth, states + 2 * axes
    free, pair = np.empty((samples, axes)), np.empty((2, axes))  # on the value, and on its change
    now, workspace = np.zeros(states), np.zeros(states + 2)
    for k in range(samples - 1, -1, -1):
        step_gradient_back(dynamics, now, depth, workspace)
        for a in range(axes):
            first, value, change = order + a * depth, 0.0, rhs[depth, k, a]
            for degree in range(depth):
                value += now[first + degree] + rhs[degree, k, a]
                now[first + degree] = value
            now[first + depth - 1] = 0.0
            for b in range(a):
                value -= gains[k, a, factor + b] * pair[0, b]
                change -= gains[k, a, factor + b] * pair[1, b]
            pair[0, a], pair[1, a] = (
                value * gains[k, a, factor + a],
                change * gains[k, a, factor + a],
            )
        for a in range(axes):
            free[k, a] = both = pair[0, a] + pair[1, a]
            for j in range(states):
                now[j] -= both * gains[k, a, j]
            for b in range(axes):
                kept, lost = gains[k, a, states + axes + b], gains[k, a, states + b]
                now[order + (b + 1) * depth - 1] += kept * pair[0, a] - lost * pair[1, a]

    differences, now, rows = np.empty(rhs.shape), np.zeros(states), bands_by_row(dynamics.bands)
    for k in range(samples):
        for a in range(axes - 1, -1, -1):
            value = free[k, a]
            for j in range(states):
                value -= gains[k, a, j] * now[j]
            change = value
            for b in range(axes):
                previous = now[order + (b + 1) * depth - 1]
                value += gains[k, a, states + axes + b] * previous
                change -= gains[k, a, states + b] * previous
            for b in range(a + 1, axes):
                value -= gains[k, b, factor + a] * pair[0, b]
                change -= gains[k, b, factor + a] * pair[1, b]
            pair[0, a], pair[1, a] = (
                value * gains[k, a, factor + a],
                change * gains[k, a, factor + a],
            )
        for a in range(axes):
            first, value = order + a * depth, pair[0, a]
            differences[depth, k, a], now[first + depth - 1] = pair[1, a], 0.0
            for degree in range(depth - 1, -1, -1):
                value += now[first + degree]
                differences[degree, k, a] = now[first + degree] = value
        step_state(dynamics, now, depth, rows, workspace)
    return differences
