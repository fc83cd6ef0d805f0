"""Orthonormal rational basis functions with given poles (the Takenaka-Malmquist basis).

The functions are the states of a cascade of all-pass sections, each realised by an orthogonal
matrix. Unlike partial fractions, they stay independent when poles coincide, as those of a rigid
body do. A set of poles lists each real pole, and the upper pole of each complex pair.
"""

import numpy as np

from sparse_ilc.controller.validation import Array, Complex


def states_of(poles: Complex) -> int:
    return len(poles) + int(np.count_nonzero(poles.imag))


def realisation(poles: Complex) -> tuple[Array, Array]:
    """A and b with A Aᵀ + b bᵀ = I, whose states are the functions."""
    states = states_of(poles)
    a, b = np.zeros((states, states)), np.zeros(states)
    from_states, from_input, first = np.zeros(states), 1.0, 0  # what enters the next section
    for pole in poles:
        section = _section(pole)
        own = slice(first, first + len(section) - 1)
        a[own], b[own] = np.outer(section[:-1, -1], from_states), section[:-1, -1] * from_input
        a[own, own] = section[:-1, :-1]
        from_states, from_input = section[-1, -1] * from_states, section[-1, -1] * from_input
        from_states[own], first = section[-1, :-1], own.stop
    return a, b


def functions(poles: Complex, z: Complex) -> Complex:
    """(zI − A)⁻¹b, and then the constant 1: `(points, states + 1)`."""
    columns, entering = [], np.ones_like(z)
    for pole in poles:
        section = _section(pole)
        if pole.imag:
            gain = entering * section[1, 2] / ((z - pole) * (z - pole.conjugate()))
            own = [gain * section[0, 1], gain * (z - section[0, 0])]
        else:
            own = [entering * section[0, 1] / (z - pole)]
        entering = section[-1] @ np.array([*own, entering])
        columns += own
    return np.column_stack([*columns, np.ones_like(z)])


def _section(pole: complex) -> Array:
    """[[A, B], [C, D]] of an all-pass filter, as an orthogonal matrix."""
    square = abs(pole) ** 2
    if not pole.imag:
        rest = np.sqrt(1 - square)
        return np.array([[pole.real, rest], [rest, -pole.real]])
    cos, sin = 2 * pole.real / (1 + square), abs(1 - pole) * abs(1 + pole) / (1 + square)
    rest = np.sqrt(1 - square**2)
    return np.array(
        [[cos, sin, 0.0], [-square * sin, square * cos, rest], [rest * sin, -rest * cos, square]]
    )
