"""A realisation of the model that suits the Riccati recursion: small, well scaled, ideally modal.

A state-space model is reduced by square-root balanced truncation, with Gramians over the length of
the trial (Laub, Heath, Paige and Ward, "Computation of system balancing transformations and other
applications of simultaneous diagonalization algorithms", 1987). An impulse response is realised
from its Hankel matrix (Kung, "A new identification and model reduction algorithm via singular value
decomposition", 1978). The result is put in modal form if its eigenvectors are well conditioned, and
otherwise in Schur form. Each candidate is checked against the model's own impulse response over the
whole trial.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import block_diag, matrix_balance, schur, svd

from sparse_ilc.controller.learning.solvers.riccati.coverage import UncoveredError
from sparse_ilc.controller.lti.shift_register import fir2ss
from sparse_ilc.controller.lti.state_space import ANY_RATE, StateSpace, select_states
from sparse_ilc.controller.validation import Array, Complex

ACCURATE, TOLERABLE = 1e-11, 1e-8  # relative errors of the impulse response, in the 1-norm
NEGLIGIBLE = 1e-14  # relative to the largest Hankel singular value
MAX_MODAL_GAIN = 1e2  # modes this much larger than their sum cancel, and lose too many digits
MAX_TAP_STATES = 500
HANKEL_ROWS, HANKEL_COLUMNS = 400, 2000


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


def realise(response: Array, given: StateSpace | None, accuracy: float = ACCURATE) -> Realisation:
    """`response` is dimensionless and not zero. `given` is the user's state space, if any."""
    delay = int(np.flatnonzero(response.any(axis=(1, 2)))[0])
    response = response[delay:]
    taps = response[: np.flatnonzero(response.any(axis=(1, 2)))[-1] + 1]
    with np.errstate(all="ignore"):
        if given:
            advanced = given.c @ np.linalg.matrix_power(given.a, delay)
            exact = StateSpace(given.a, given.b, advanced, response[0], ANY_RATE)
            reduced = _balanced_truncation(exact, len(response))
        else:
            reduced = _from_hankel(response, len(taps))
        for system, modes in _candidate_forms(reduced):
            if _relative_error(system, response) <= accuracy:
                return Realisation(system, modes, delay)
        if given:
            return Realisation(exact, None, delay)
        error = _relative_error(reduced, response)
    if (len(taps) - 1) * taps.shape[2] <= MAX_TAP_STATES:
        return Realisation(_shift_register(taps), None, delay)
    if error <= TOLERABLE:
        return Realisation(reduced, None, delay)
    raise UncoveredError(
        f"an impulse response of {len(taps)} taps that no small state-space model matches "
        f"(the best is off by {error:.0e}; fit a model, and use Model.from_state_space)"
    )


def _balanced_truncation(system: StateSpace, samples: int) -> StateSpace:
    """Balances the Gramians over the trial, and drops states of negligible Hankel value."""
    if not len(system.a):
        return system
    a, (scale, _) = matrix_balance(system.a, permute=False, separate=True)
    b, c = system.b / scale[:, None], system.c * scale
    observability, controllability, power = c, b.T, a
    for _ in range(samples.bit_length()):  # square roots of the Gramians, doubling the horizon
        observability = _triangular_factor(observability, observability @ power)
        controllability = _triangular_factor(controllability, controllability @ power.T)
        power = power @ power
    if not np.isfinite(hankel := observability @ controllability.T).all():
        return system
    left, roots, right = _truncated_svd(hankel)
    forward, backward = (left / roots).T @ observability, controllability.T @ right.T / roots
    return StateSpace(forward @ a @ backward, forward @ b, c @ backward, system.d, ANY_RATE)


def _triangular_factor(*blocks: Array) -> Array:
    return np.asarray(np.linalg.qr(np.vstack(blocks), mode="r"))


def _from_hankel(response: Array, taps: int) -> StateSpace:
    """Kung's method."""
    samples, outputs, inputs = response.shape
    if samples < 4:
        return _shift_register(response)
    rows = min(taps, samples // 2 - 1, max(HANKEL_ROWS // outputs, 1))
    columns = min(taps + 1, samples - rows, max(HANKEL_COLUMNS // inputs, 2))
    windows = sliding_window_view(response[1 : rows + columns], columns, axis=0)
    left, roots, right = _truncated_svd(windows.transpose(0, 1, 3, 2).reshape(rows * outputs, -1))
    controllability = roots[:, None] * right
    shift = np.linalg.lstsq(right[:, :-inputs].T, controllability[:, inputs:].T)[0].T / roots
    b, c = controllability[:, :inputs], left[:outputs] * roots
    return StateSpace(shift, b, c, response[0], ANY_RATE)


def _truncated_svd(hankel: Array) -> tuple[Array, Array, Array]:
    """The significant singular vectors, and the square roots of their singular values."""
    left, gains, right = svd(hankel, full_matrices=False, lapack_driver="gesvd")
    kept = gains > NEGLIGIBLE * gains[0]
    return left[:, kept], np.sqrt(gains[kept]), right[kept]


def _shift_register(taps: Array) -> StateSpace:
    """With the states of each input next to each other."""
    system = fir2ss(taps, ANY_RATE)
    return select_states(system, np.arange(system.states).reshape(-1, system.inputs).T.ravel())


def _candidate_forms(system: StateSpace) -> Iterator[tuple[StateSpace, Modes | None]]:
    """The modal form, unless poles are repeated or nearly so, and then the Schur form."""
    a, b, c, d = system.matrices
    with suppress(np.linalg.LinAlgError):
        poles, vectors = (part.astype(np.complex128) for part in np.linalg.eig(a))
        forward, upper = np.linalg.inv(vectors), poles.imag >= 0
        if np.abs(forward).max(initial=0.0) <= MAX_MODAL_GAIN:
            shapes = c @ vectors * (1 + (poles.imag > 0))
            modes = Modes(poles[upper], (forward @ b)[upper], shapes[:, upper])
            yield _real_form(modes, d), modes
    triangle, basis = schur(a)
    yield StateSpace(triangle, basis.T @ b, c @ basis, d, ANY_RATE), None


def _real_form(modes: Modes, d: Array) -> StateSpace:
    poles, b, c = modes
    a = block_diag(np.zeros((0, 0)), *([[p.real, -p.imag], [p.imag, p.real]] for p in poles))
    kept = np.column_stack([np.ones(len(poles), np.bool_), poles.imag > 0]).ravel()
    inputs = np.stack([b.real, b.imag], axis=1).reshape(len(a), d.shape[1])
    outputs = np.stack([c.real, -c.imag], axis=2).reshape(len(d), len(a))
    return StateSpace(a[np.ix_(kept, kept)], inputs[kept], outputs[:, kept], d, ANY_RATE)


def _relative_error(system: StateSpace, response: Array) -> float:
    """Computed in blocks of samples, so that a long trial takes few steps and little memory."""
    a, state, c, _ = system.matrices
    observability, power = c, a
    while len(observability) < min(len(response) * len(c), 1024):
        observability, power = np.vstack([observability, observability @ power]), power @ power
    expected, error = response[1:].reshape(-1, response.shape[2]), 0.0
    for start in range(0, len(expected), len(observability)):
        block = expected[start : start + len(observability)]
        error += np.abs(block - observability[: len(block)] @ state).sum()
        state = power @ state
    return float(error / np.abs(response).sum())
