"""The part of an error that no command can remove, because it comes too soon after the start.

A delay, or a non-minimum-phase zero, needs a command ahead of the move: pre-actuation. Without time
for that, part of the error lies along the left singular vectors of the lifted J whose singular
values are almost zero. These vectors decay from the trial's start. So an SVD over a short horizon
finds the fast ones, the zeros themselves give the slow ones, and the whole trial needs no matrix.
"""

import numpy as np
from scipy.linalg import eigvals, matrix_balance

from sparse_ilc.controller.learning.laws.inverse import FAR_BELOW
from sparse_ilc.controller.learning.model import LinearModel, lifted, state_space, transfer
from sparse_ilc.controller.validation import Array, Complex

_MOST_STATES = 300  # beyond, finding the zeros takes many seconds
_DECAYED = np.log(100.0)


def short_pre_actuation(model: LinearModel, error: Array) -> Array:
    """The error along singular values that are far below J's least gain at any frequency."""
    samples = len(error)
    response = transfer(model, _on_circle(1 + 1 / samples, np.linspace(0, np.pi, 2 * samples)))
    rows, columns = _scales(response)
    least = np.linalg.svd(response / rows / columns, compute_uv=False).min()
    units = np.tile(rows[:, 0], samples)
    matrix = lifted(model, samples) / units[:, None] / np.tile(columns, samples)
    directions, gains, _ = np.linalg.svd(matrix, full_matrices=False)
    reached = directions[:, gains > max(FAR_BELOW * least, 1e-13 * gains[0])]
    scaled = error.ravel() / units
    return np.asarray((scaled - reached @ (reached.T @ scaled)) * units).reshape(error.shape)


class LongPreActuation:
    """What outlasts a short horizon: a long delay, and the zeros close to the unit circle.

    Where ηᵀ J(z) = 0, the response y to any command has Σ z⁻ᵏ ηᵀ y(k) = 0.
    """

    def __init__(self, model: LinearModel, horizon: int, samples: int) -> None:
        taps = model.impulse_response(min(samples, 10 * horizon))
        self._delay = int(np.nonzero(taps)[0].min(initial=len(taps)))
        zeros = _zeros_outside(model) if samples > horizon else np.zeros(0, np.complex128)
        rates = np.log(np.abs(zeros))
        self._zeros = zeros[(rates * samples > _DECAYED) & (rates * horizon < 2 * _DECAYED)]
        rows, columns = _scales(transfer(model, _on_circle(1.01, np.geomspace(1e-3, 3, 30))))
        self._zero_directions = np.zeros((0, model.outputs), np.complex128)
        if len(self._zeros):
            left = np.linalg.svd(transfer(model, self._zeros) / rows / columns)[0]
            self._zero_directions = left[:, :, -1].conj() / rows[:, 0]

    def __call__(self, error: Array) -> Array:
        early, late = error[: self._delay], error[self._delay :]
        decaying = np.exp(-np.outer(np.arange(len(late)), np.log(self._zeros)))
        directions = (decaying[:, None] * self._zero_directions.T).reshape(
            late.size, len(self._zeros)
        )
        along = directions @ np.linalg.lstsq(directions, late.ravel())[0]
        return np.vstack([early, along.real.reshape(late.shape)])


def _scales(response: Complex) -> tuple[Array, Array]:
    """Of outputs and inputs, so that their units do not count."""
    rows = np.maximum(np.abs(response).max(axis=(0, 2)), 1e-300)[:, None]
    return rows, np.maximum(np.abs(response / rows).max(axis=(0, 1)), 1e-300)


def _zeros_outside(model: LinearModel) -> Complex:
    """A J that is not square has none, except by chance."""
    realisation = state_space(model)
    if not realisation or model.inputs != model.outputs or realisation.states > _MOST_STATES:
        return np.zeros(0, np.complex128)
    a, b, c, d = realisation.matrices
    with np.errstate(invalid="ignore"):  # SciPy casts the scales to integers, and never uses those
        system, _ = matrix_balance(np.block([[a, b], [c, d]]), permute=False)
    top, bottom = eigvals(system, np.pad(np.eye(len(a)), (0, len(d))), homogeneous_eigvals=True)
    outside = (np.abs(top) > np.abs(bottom)) & (np.abs(top) < 1e6 * np.abs(bottom))
    return np.asarray(top[outside] / bottom[outside])


def _on_circle(radius: float, angles: Array) -> Complex:
    return np.asarray(radius * np.exp(1j * angles), dtype=np.complex128)
