"""The model in states that suit the recursion: few, well scaled, and modal where that is accurate.

Each candidate is checked against the model's own impulse response over the whole trial.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import block_diag, matrix_balance, schur, svd

from sparse_ilc.controller.learning.solvers.riccati.coverage import UncoveredError
from sparse_ilc.controller.validation import Array, Complex

ACCURATE, TOLERABLE = 1e-11, 1e-8  # the error's share of the response, each summed over the trial
NEGLIGIBLE = 1e-14  # share of the largest Hankel singular value
CANCELLING = 1e2  # modes this much larger than their sum lose too many digits
MAX_TAP_STATES = 500
HANKEL_ROWS, HANKEL_COLUMNS = 400, 2000


class StateSpace(NamedTuple):
    a: Array
    b: Array
    c: Array
    d: Array


class Modes(NamedTuple):
    """z⁺ = poles · z + b f, y = Re(c z) + d f, with one of each conjugate pair."""

    poles: Complex
    b: Complex
    c: Complex


class Realisation(NamedTuple):
    """The model is `system` followed by `delay` samples."""

    system: StateSpace
    modes: Modes | None
    delay: int


def realise(response: Array, given: StateSpace | None) -> Realisation:
    """`response` has no units, and is not zero. `given` is the user's state space, if any."""
    delay = int(np.flatnonzero(response.any(axis=(1, 2)))[0])
    response = response[delay:]
    taps = response[: np.flatnonzero(response.any(axis=(1, 2)))[-1] + 1]
    with np.errstate(all="ignore"):
        if given:
            a, b, c, _ = given
            exact = StateSpace(a, b, c @ np.linalg.matrix_power(a, delay), response[0])
            reduced = _balanced(exact, len(response))
        else:
            reduced = _from_hankel(response, len(taps))
        for system, modes in _forms(reduced):
            if _error(system, response) <= ACCURATE:
                return Realisation(system, modes, delay)
        if given:
            return Realisation(exact, None, delay)
        error = _error(reduced, response)
    if (len(taps) - 1) * taps.shape[2] <= MAX_TAP_STATES:
        return Realisation(_shift_register(taps), None, delay)
    if error <= TOLERABLE:
        return Realisation(reduced, None, delay)
    raise UncoveredError(
        f"an impulse response of {len(taps)} taps that no small state-space model matches "
        f"(the best is off by {error:.0e}; fit a model, and use Model.from_state_space)"
    )


def _balanced(system: StateSpace, samples: int) -> StateSpace:
    """With equal Gramians over the trial, and without the states that do nothing."""
    if not len(system.a):
        return system
    a, (scale, _) = matrix_balance(system.a, permute=False, separate=True)
    b, c = system.b / scale[:, None], system.c * scale
    seen, reached, power = c, b.T, a
    for _ in range(samples.bit_length()):  # square roots of the Gramians, doubling the horizon
        seen = np.asarray(np.linalg.qr(np.vstack([seen, seen @ power]), mode="r"))
        reached = np.asarray(np.linalg.qr(np.vstack([reached, reached @ power.T]), mode="r"))
        power = power @ power
    if not np.isfinite(hankel := seen @ reached.T).all():
        return system
    left, roots, right = _leading(hankel)
    into, back = (left / roots).T @ seen, reached.T @ right.T / roots
    return StateSpace(into @ a @ back, into @ b, c @ back, system.d)


def _from_hankel(response: Array, taps: int) -> StateSpace:
    """Kung's method."""
    samples, outputs, inputs = response.shape
    if samples < 4:
        return _shift_register(response)
    rows = min(taps, samples // 2 - 1, max(HANKEL_ROWS // outputs, 1))
    columns = min(taps + 1, samples - rows, max(HANKEL_COLUMNS // inputs, 2))
    windows = sliding_window_view(response[1 : rows + columns], columns, axis=0)
    left, roots, right = _leading(windows.transpose(0, 1, 3, 2).reshape(rows * outputs, -1))
    reached = roots[:, None] * right
    shift = np.linalg.lstsq(right[:, :-inputs].T, reached[:, inputs:].T)[0].T / roots
    return StateSpace(shift, reached[:, :inputs], left[:outputs] * roots, response[0])


def _leading(hankel: Array) -> tuple[Array, Array, Array]:
    """Its singular vectors that count, and the square roots of their values."""
    left, gains, right = svd(hankel, full_matrices=False, lapack_driver="gesvd")
    kept = gains > NEGLIGIBLE * gains[0]
    return left[:, kept], np.sqrt(gains[kept]), right[kept]


def _shift_register(taps: Array) -> StateSpace:
    length, (outputs, inputs) = len(taps) - 1, taps.shape[1:]
    a, b = (block_diag(*[part] * inputs) for part in (np.eye(length, k=-1), np.eye(length, 1)))
    return StateSpace(a, b, taps[1:].transpose(1, 2, 0).reshape(outputs, len(a)), taps[0])


def _forms(system: StateSpace) -> Iterator[tuple[StateSpace, Modes | None]]:
    """Modal, unless poles are repeated or nearly so; then Schur's."""
    a, b, c, d = system
    with suppress(np.linalg.LinAlgError):
        poles, vectors = (part.astype(np.complex128) for part in np.linalg.eig(a))
        into, upper = np.linalg.inv(vectors), poles.imag >= 0
        if np.abs(into).max(initial=0.0) <= CANCELLING:
            shapes = c @ vectors * (1 + (poles.imag > 0))
            modes = Modes(poles[upper], (into @ b)[upper], shapes[:, upper])
            yield _real_form(modes, d), modes
    triangle, basis = schur(a)
    yield StateSpace(triangle, basis.T @ b, c @ basis, d), None


def _real_form(modes: Modes, d: Array) -> StateSpace:
    poles, b, c = modes
    a = block_diag(np.zeros((0, 0)), *([[p.real, -p.imag], [p.imag, p.real]] for p in poles))
    kept = np.column_stack([np.ones(len(poles), np.bool_), poles.imag > 0]).ravel()
    inputs = np.stack([b.real, b.imag], axis=1).reshape(len(a), d.shape[1])
    outputs = np.stack([c.real, -c.imag], axis=2).reshape(len(d), len(a))
    return StateSpace(a[np.ix_(kept, kept)], inputs[kept], outputs[:, kept], d)


def _error(system: StateSpace, response: Array) -> float:
    """A stretch of samples at a time, so that a long trial takes few steps and little memory."""
    a, state, c, _ = system
    seen, power = c, a
    while len(seen) < min(len(response) * len(c), 1024):
        seen, power = np.vstack([seen, seen @ power]), power @ power
    wanted, error = response[1:].reshape(-1, response.shape[2]), 0.0
    for start in range(0, len(wanted), len(seen)):
        stretch = wanted[start : start + len(seen)]
        error += np.abs(stretch - seen[: len(stretch)] @ state).sum()
        state = power @ state
    return float(error / np.abs(response).sum())
