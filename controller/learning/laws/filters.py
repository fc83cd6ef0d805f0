"""Non-causal filters for the explicit law, each as a matrix over one trial and as a response."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import orth

from sparse_ilc.controller.learning.arguments import Array, Complex, above, count, finite_array
from sparse_ilc.controller.learning.model import LinearModel, transfer

OVERSAMPLING = 32  # frequencies for each sample of the trial


@dataclass(frozen=True, eq=False)
class Filter:
    """`response` goes from frequencies in Hz to `(frequencies, rows, columns)`, if it has one."""

    matrix: Array
    response: Callable[[Array], Complex] | None


def users_filter(
    value: ArrayLike, name: str, shape: tuple[int, int], samples: int, dt: float
) -> Filter:
    """A number, an odd count of taps whose middle one is the present, or a matrix."""
    array, (rows, columns) = finite_array(value, name), shape
    if array.shape == (samples * rows, samples * columns):
        return Filter(array, None)
    if rows == columns and array.shape[1:] in ((), (1,)):
        array = array.reshape(-1, 1, 1) * np.eye(rows)
    if array.shape[1:] != shape or len(array) % 2 == 0:
        raise ValueError(
            f"{name} has shape {np.shape(value)}; give an odd number of taps, with the present in "
            f"the middle and each of shape {shape}, or a matrix of shape "
            f"{(samples * rows, samples * columns)}"
        )
    lags = np.arange(len(array)) - len(array) // 2
    near = np.abs(lags) < samples
    taps = np.zeros((2 * samples, rows, columns))
    taps[lags[near]] = array[near]
    return Filter(
        _toeplitz(taps, samples, samples),
        lambda hertz: np.einsum("fk,kij->fij", _delays(hertz * dt, lags), array),
    )


def zero_phase_low_pass(
    cutoff: object, order: object, axes: int, samples: int, dt: float
) -> Filter:
    """A Butterworth filter run forwards and backwards: its gain is ½ at `cutoff`, in Hz."""
    hertz, power = above(0, cutoff, "q_cutoff"), 2 * count(order, "q_order")
    if hertz * dt >= 0.5:
        raise ValueError(f"q_cutoff is {hertz:g} Hz; keep it below half the sample rate")

    def response(frequencies: Array) -> Complex:
        ratio = np.tan(np.pi * dt * frequencies) / np.tan(np.pi * dt * hertz)
        with np.errstate(over="ignore"):
            gain = 1 / (1 + ratio**power)
        return np.asarray(gain[:, None, None] * np.eye(axes, dtype=np.complex128))

    taps = np.fft.irfft(response(_grid(OVERSAMPLING * samples) / dt), axis=0)
    return Filter(_toeplitz(taps, samples, samples), response)


def stable_inverse(model: LinearModel, samples: int) -> Filter:
    """J⁻¹, running backwards in time for delays and for zeros outside the unit circle.

    It is expanded just outside that circle, so that a zero on it, as an integrator in the feedback
    makes, runs forwards. A non-square J has its pseudo-inverse.
    """
    points, radius = OVERSAMPLING * samples, 1 + 1 / samples
    response = transfer(model, radius * _delays(_grid(points), -1)[:, 0])
    taps = np.fft.irfft(_inverse(response), axis=0)
    taps *= (radius ** np.fft.fftfreq(points, 1 / points).clip(-2 * samples, samples))[
        :, None, None
    ]
    matrix, beyond = np.split(
        _toeplitz(taps, samples, 2 * samples), [samples * model.outputs], axis=1
    )
    if model.outputs <= model.inputs:
        # The error after the trial is unknown, and what it asks for does not show within the trial.
        # Taking it for zero would end the command with a kick; take what makes the command least.
        scale = np.tile(np.abs(response).max(axis=(0, 1)), samples)[:, None]
        scale[scale == 0] = 1.0
        if np.abs(scale * beyond).max() > 1e-8 * np.abs(scale * matrix).max():
            unseen = orth(scale * beyond, rcond=1e-7)
            matrix = matrix - unseen @ (unseen.T @ (scale * matrix)) / scale
    return Filter(matrix, lambda hertz: _inverse(model.frequency_response(hertz)))


def _grid(points: int) -> Array:
    """The frequencies of a real FFT, in cycles per sample."""
    return np.arange(points // 2 + 1) / points


def _delays(cycles: Array, lags: ArrayLike) -> Complex:
    return np.asarray(np.exp(-2j * np.pi * np.outer(cycles, np.asarray(lags))))


def _inverse(response: Complex) -> Complex:
    return np.asarray(np.linalg.pinv(response, rtol=1e-14))


def _toeplitz(taps: Array, rows: int, columns: int) -> Array:
    """`taps[k]` acts over a lag of k samples; negative lags count from its end."""
    blocks = taps[np.subtract.outer(np.arange(rows), np.arange(columns))]
    return np.asarray(blocks.swapaxes(1, 2).reshape(rows * taps.shape[1], -1))
