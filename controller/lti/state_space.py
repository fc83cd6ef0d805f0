"""The state-space type and its validation. The node imports this file, so it needs only NumPy."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sparse_ilc.controller.validation import Array, Indices, finite_array

ANY_RATE = -1.0  # as `dt`: discrete time with an unspecified sample time, as in MATLAB
MAX_STATES = 2000  # the matrices are dense


class ModelError(ValueError):
    """A system is malformed, or does not support the requested operation."""


@dataclass(frozen=True, eq=False)
class StateSpace:
    """x⁺ = a x + b u, y = c x + d u. `dt` is in seconds, and 0 means continuous time.

    The constructor trusts its arguments. Use `ss` for matrices that come from a user.
    """

    a: Array
    b: Array
    c: Array
    d: Array
    dt: float

    @property
    def matrices(self) -> tuple[Array, Array, Array, Array]:
        return self.a, self.b, self.c, self.d

    @property
    def states(self) -> int:
        return len(self.a)

    @property
    def inputs(self) -> int:
        return int(self.d.shape[1])

    @property
    def outputs(self) -> int:
        return len(self.d)


def ss(A: ArrayLike, B: ArrayLike, C: ArrayLike, D: ArrayLike, dt: float) -> StateSpace:
    """A validated copy. A 1-D B is a column, a 1-D C is a row, and D may be the number 0."""
    a, b, c, d = map(finite_values, (A, B, C, D), "ABCD")
    a, c, d = np.atleast_2d(a, c, d)
    b = b.reshape(-1, 1) if b.ndim < 2 else b
    if not (a.size or b.any() or c.any()):  # a static gain, whatever shape the empty matrices have
        a, b, c = np.zeros((0, 0)), np.zeros((0, d.shape[1])), np.zeros((len(d), 0))
    states, inputs, outputs = len(a), b.shape[1], len(c)
    if d.size == 1 and not d.any():
        d = np.zeros((outputs, inputs))
    expected = (states, states), (states, inputs), (outputs, states), (outputs, inputs)
    for name, matrix, shape in zip("ABCD", (a, b, c, d), expected, strict=True):
        if matrix.shape != shape:
            raise ModelError(
                f"{name} has shape {matrix.shape}; {states} states, {inputs} inputs "
                f"and {outputs} outputs need {shape}"
            )
    if not d.size:
        raise ModelError("the model needs at least one input and one output")
    return StateSpace(a, b, c, d, dt)


def static_gain(gain: Array, dt: float) -> StateSpace:
    """A system without states."""
    outputs, inputs = gain.shape
    return StateSpace(np.zeros((0, 0)), np.zeros((0, inputs)), np.zeros((outputs, 0)), gain, dt)


def dual(system: StateSpace) -> StateSpace:
    """The system whose transfer matrix is the transpose."""
    return StateSpace(system.a.T, system.c.T, system.b.T, system.d.T, system.dt)


def select_states(system: StateSpace, states: Indices) -> StateSpace:
    """Keeps the given states, in the given order."""
    a, b, c, d = system.matrices
    return StateSpace(a[states][:, states], b[states], c[:, states], d, system.dt)


def check_states(count: float, remedy: str = "reduce its order") -> None:
    if count > MAX_STATES:
        raise ModelError(
            f"the system needs {count:.0f} states, but at most {MAX_STATES} are allowed; {remedy}"
        )


def finite_values(values: ArrayLike, name: str) -> Array:
    """`finite_array`, with a failure that readers can tell from a file of the wrong layout."""
    try:
        return finite_array(values, name)
    except ValueError as error:
        raise ModelError(str(error)) from None
