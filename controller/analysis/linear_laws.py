"""Whether a linear law f⁺ = Q (f + L e) converges, and at what error it ends.

The criteria are the usual ones on Q (I − L J), over one trial and for each frequency. The limit
spectrum is Theorem 2 of Oomen and Rojas, *Sparse Iterative Learning Control with Application to a
Wafer Stage*, extended here to several axes.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import orth

from sparse_ilc.controller.learning.model import LinearModel, lifted
from sparse_ilc.controller.progress import working_on
from sparse_ilc.controller.validation import Array, Complex, finite_array, require_unmasked, spread

GRID = 4000  # frequencies


class LinearLearner(Protocol):
    """The part of a `Learner` that is analysed."""

    @property
    def model(self) -> LinearModel: ...

    @property
    def samples(self) -> int: ...

    def filter_matrices(self) -> tuple[Array, Array]: ...

    def filter_responses(self, frequencies: Array) -> tuple[Complex, Complex] | None: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class Convergence:
    """How Q (I − L J) scales the command's distance from its limit, in each trial.

    peak:             ‖Q (1 − L J)‖∞. Below 1, an endless trial converges monotonically.
    gain:             the same at each of `frequencies`, in Hz. Both are None for a law that varies
                      within the trial.
    norm:             the matrix 2-norm over one trial. Below 1, it converges monotonically.
    spectral_radius:  below 1, it converges in the end, perhaps after a large transient.
    """

    frequencies: Array
    gain: Array | None
    peak: float | None
    norm: float
    spectral_radius: float


@dataclass(frozen=True, eq=False)
class LimitSpectrum:
    """The two parts of the error's spectrum after many trials, each `(frequencies, outputs)`."""

    repeating: Array
    varying: Array


@working_on("analysing convergence")
def convergence(
    learner: LinearLearner, truth: LinearModel | None = None, frequencies: ArrayLike | None = None
) -> Convergence:
    """Of `learner` on the machine whose J is `truth`; by default, on its own model.

    The finite-time figures are over the commands that the law can reach from zero: one that it
    never touches, such as a last sample behind a delay, would keep them at 1.
    """
    truth, (q, ql) = _checked_truth(learner, truth), learner.filter_matrices()
    reach = [ql / (np.abs(ql).max() or 1.0), q - np.eye(len(q))]
    basis = orth(np.hstack(reach), rcond=1e-9)
    step = basis.T @ (q - ql @ lifted(truth, learner.samples)) @ basis
    hertz = frequency_grid(GRID, truth.dt) if frequencies is None else _frequencies(frequencies)
    gain = None
    if responses := learner.filter_responses(hertz):
        per_frequency = trial_map(responses, truth.frequency_response(hertz))
        gain = np.linalg.norm(per_frequency, 2, axis=(1, 2))
    return Convergence(
        frequencies=hertz,
        gain=gain,
        peak=None if gain is None else float(gain.max()),
        norm=float(np.linalg.svd(step, compute_uv=False).max(initial=0.0)),
        spectral_radius=float(np.abs(np.linalg.eigvals(step)).max(initial=0.0)),
    )


@working_on("computing the limit spectrum")
def limit_spectrum(
    learner: LinearLearner,
    frequencies: ArrayLike,
    *,
    noise: ArrayLike,
    repeating: ArrayLike = 0.0,
    truth: LinearModel | None = None,
) -> LimitSpectrum:
    """Theorem 2 of Oomen and Rojas, at `frequencies` in Hz. For one axis, with M = Q (1 − L J):

        repeating = |(1 − Q) / (1 − M)|² φ_r        varying = (1 + |J Q L|² / (1 − |M|²)) φ_v

    `repeating` (φ_r) and `noise` (φ_v) are the spectra of the error's parts without learning:
    a number, `(frequencies,)`, `(frequencies, outputs)`, or cross-spectral matrices.
    Where learning diverges, the result is inf.
    """
    hertz, truth = _frequencies(frequencies), _checked_truth(learner, truth)
    responses = learner.filter_responses(hertz)
    if responses is None:
        raise ValueError(
            "this law varies within the trial, so it has no spectrum; "
            "use weights that are constant in time, and taps rather than matrices"
        )
    ql, j, inputs = responses[1], truth.frequency_response(hertz), truth.inputs
    phi_r = _spectral_matrices(repeating, "repeating", j.shape[:2])
    phi_v = _spectral_matrices(noise, "noise", j.shape[:2])
    step = trial_map(responses, j)
    diverges = spectral_radii(step) > 1 + 1e-12
    # Pseudo-inverses: a command that the law never touches stays zero.
    left = np.eye(truth.outputs) - j @ np.linalg.pinv(np.eye(inputs) - step) @ ql
    square = np.einsum("fij,fkl->fikjl", step, step.conj()).reshape(-1, inputs**2, inputs**2)
    driven = (ql @ phi_v @ ql.conj().mT).reshape(-1, inputs**2, 1)
    phi_f = (np.linalg.pinv(np.eye(inputs**2) - square) @ driven).reshape(step.shape)
    parts = left @ phi_r @ left.conj().mT, phi_v + j @ phi_f @ j.conj().mT
    return LimitSpectrum(
        *(np.where(diverges[:, None], np.inf, part.diagonal(0, 1, 2).real) for part in parts)
    )


def frequency_grid(count: int, dt: float) -> Array:
    """In Hz, up to the Nyquist frequency: half spaced linearly, and half logarithmically."""
    linear = (np.arange(count // 2) + 0.5) * 2 / count
    return np.asarray(np.union1d(np.geomspace(1e-4, 0.999, count // 2), linear) / 2 / dt)


def trial_map(filters: tuple[Complex, Complex], j: Complex) -> Complex:
    """M = Q − Q L J at each frequency: each trial multiplies what is still to learn by it."""
    return filters[0] - filters[1] @ j


def spectral_radii(matrices: Complex) -> Array:
    """Learning converges at the frequencies where that of M is below 1."""
    return np.asarray(np.abs(np.linalg.eigvals(matrices)).max(axis=1))


def _checked_truth(learner: LinearLearner, truth: LinearModel | None) -> LinearModel:
    if not hasattr(learner, "filter_matrices"):
        raise TypeError(f"learner must be a Learner, not {type(learner).__name__}")
    model = learner.model
    if truth is None:
        return model
    if not isinstance(truth, LinearModel) or repr(truth) != repr(model):
        given = repr(truth) if isinstance(truth, LinearModel) else "not a Model (see Model.load)"
        raise ValueError(f"truth is {given}; give one that fits the learner's {model}")
    return truth


def _frequencies(value: ArrayLike) -> Array:
    hertz = finite_array(value, "frequencies").ravel()
    if not len(hertz):
        raise ValueError("frequencies is empty; give at least one, in Hz")
    return hertz


def _spectral_matrices(value: ArrayLike, name: str, shape: tuple[int, ...]) -> Complex:
    require_unmasked(value, name)
    count, outputs = shape
    if np.shape(value) == (count, outputs, outputs):
        return np.asarray(value, dtype=np.complex128)
    diagonal = spread(finite_array(value, name), count, outputs)
    if diagonal is None or (diagonal < 0).any():
        raise ValueError(
            f"{name} must be a spectrum, zero or more: a number, or of shape ({count},), "
            f"{shape} or {(count, outputs, outputs)}"
        )
    return np.asarray(diagonal[:, :, None] * np.eye(outputs, dtype=np.complex128))
