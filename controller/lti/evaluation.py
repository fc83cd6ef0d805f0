"""The impulse response and the transfer matrix of a sampled system."""

from itertools import pairwise

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.linalg import matrix_balance, schur

from sparse_ilc.controller.lti.impulse import FIR
from sparse_ilc.controller.lti.state_space import StateSpace
from sparse_ilc.controller.validation import Array, Complex

BLOCK = 256  # samples whose states are kept at once


def markov_parameters(system: StateSpace | FIR, samples: int) -> Array:
    """D, C B, C A B, and so on, as `(samples, outputs, inputs)`."""
    if isinstance(system, FIR):
        kept = system.taps[:samples]
        return np.pad(kept, ((0, samples - len(kept)), (0, 0), (0, 0)))
    response = np.empty((samples, *system.d.shape))
    response[0] = system.d
    # Powers of A would take fewer steps, but lose digits if A is far from normal.
    states, state, step = np.empty((BLOCK, *system.b.shape)), system.b, system.a.dot
    with np.errstate(over="ignore", invalid="ignore"):
        for first in range(1, samples, BLOCK):
            block = states[: samples - first]
            block[0] = state
            for earlier, later in pairwise(block):
                step(earlier, later)
            response[first : first + BLOCK], state = system.c @ block, step(block[-1])
    return response


def response_of(system: StateSpace, hertz: Array) -> Complex:
    return evalfr(system, np.exp(2j * np.pi * system.dt * hertz))


def evalfr(system: StateSpace | FIR, z: Complex) -> Complex:
    """C (z I − A)⁻¹ B + D, as `(points, outputs, inputs)`.

    A is brought to Schur form once, so that one back-substitution serves all points.
    """
    if isinstance(system, FIR):
        return np.moveaxis(np.asarray(polyval(1 / z, system.taps), dtype=np.complex128), -1, 0)
    a, b, c, d = map(np.ascontiguousarray, system.matrices)  # rounding depends on memory order
    if not system.states:
        return np.tile(d.astype(np.complex128), (len(z), 1, 1))
    balanced, (scale, _) = matrix_balance(a, permute=False, separate=True)
    triangle, basis = schur(balanced, output="complex")
    b = basis.conj().T @ (b / scale[:, None])
    states = np.zeros((len(b), len(z), b.shape[1]), dtype=np.complex128)
    for row in reversed(range(len(b))):
        coupled = np.tensordot(triangle[row, row + 1 :], states[row + 1 :], 1)
        states[row] = (b[row] + coupled) / (z - triangle[row, row])[:, None]
    return np.asarray(np.tensordot(c * scale @ basis, states, 1).swapaxes(0, 1) + d)
