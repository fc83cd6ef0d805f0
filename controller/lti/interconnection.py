"""Connecting systems that have the same sample time."""

from functools import reduce

import numpy as np
from scipy.linalg import block_diag

from sparse_ilc.controller.lti.state_space import ModelError, StateSpace
from sparse_ilc.controller.validation import Array


def series(*systems: StateSpace) -> StateSpace:
    """Each system feeds the next. The states are in the order of the arguments."""
    return reduce(_series_of_two, systems)


def append(*systems: StateSpace) -> StateSpace:
    """The block-diagonal system, with all inputs and outputs of the arguments."""
    a, b, c, d = (block_diag(*parts) for parts in zip(*(s.matrices for s in systems), strict=True))
    return StateSpace(a, b, c, d, systems[0].dt)


def lft(upper: StateSpace, lower: StateSpace) -> StateSpace:
    """The lower linear fractional transformation.

    The last outputs of `upper` drive `lower`, whose outputs drive the last inputs of `upper`.
    """
    both = append(upper, lower)
    whole = np.block([[both.a, both.b], [both.c, both.d]])
    rows = both.states + upper.outputs - lower.inputs
    columns = both.states + upper.inputs - lower.outputs
    crossed = np.roll(np.eye(lower.inputs + lower.outputs), lower.inputs, axis=0)
    inner = _solve_loop(crossed - whole[rows:, columns:], whole[rows:, :columns])
    top, bottom = np.split(whole[:rows, :columns] + whole[:rows, columns:] @ inner, [both.states])
    (a, b), (c, d) = (np.split(half, [both.states], axis=1) for half in (top, bottom))
    return StateSpace(a, b, c, d, upper.dt)


def feedback(plant: StateSpace, controller: StateSpace, *, reference: bool = False) -> StateSpace:
    """Negative feedback: (I + P C)⁻¹ P, from the plant's input to its output.

    With `reference`, the result is (I + P C)⁻¹ P C, from the reference to that output.
    The plant's states come first.
    """
    if (controller.inputs, controller.outputs) != (plant.outputs, plant.inputs):
        raise ModelError(
            f"the controller has {controller.inputs} inputs and {controller.outputs} outputs; "
            f"this plant needs {plant.outputs} and {plant.inputs}"
        )
    (a, b, c, d), (a_c, b_c, c_c, d_c) = plant.matrices, controller.matrices
    b_error = np.vstack([b, np.zeros((len(a_c), plant.inputs))]) @ d_c
    b_error[len(a) :] = b_c
    b_open = b_error if reference else np.pad(b, ((0, len(a_c)), (0, 0)))
    d_open = d @ d_c if reference else d
    # The output, in terms of the plant's state, the controller's state and the external input.
    return_difference = np.eye(plant.outputs) + d @ d_c
    y_x, y_c, y_w = (_solve_loop(return_difference, part) for part in (c, d @ c_c, d_open))
    # Not written with `lft`, whose rounding differs: stored runs hold these matrices.
    a_closed = np.block(
        [[a - b @ d_c @ y_x, b @ c_c - b @ d_c @ y_c], [-b_c @ y_x, a_c - b_c @ y_c]]
    )
    return StateSpace(a_closed, b_open - b_error @ y_w, np.hstack([y_x, y_c]), y_w, plant.dt)


def _solve_loop(matrix: Array, right: Array) -> Array:
    try:
        return np.asarray(np.linalg.solve(matrix, right), dtype=np.float64)
    except np.linalg.LinAlgError:
        raise ModelError(
            "the system has an algebraic loop without a solution; "
            "check its direct terms, and any internal delay of zero"
        ) from None


def _series_of_two(first: StateSpace, second: StateSpace) -> StateSpace:
    a = np.block(
        [[first.a, np.zeros((first.states, second.states))], [second.b @ first.c, second.a]]
    )
    b = np.vstack([first.b, second.b @ first.d])
    c = np.hstack([second.d @ first.c, second.c])
    return StateSpace(a, b, c, second.d @ first.d, first.dt)
