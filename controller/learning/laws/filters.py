"""Non-causal filters for the explicit law, each as a matrix over one trial and as a response."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import pinv

from sparse_ilc.controller.learning.model import LinearModel, lifted, transfer
from sparse_ilc.controller.learning.solvers.dense.free_columns import NULL_GAIN
from sparse_ilc.controller.validation import Array, Complex, above, count, finite_array

OVERSAMPLING = 32  # frequencies for each sample of the trial
FAR_BELOW = 0.1


@dataclass(frozen=True, eq=False)
class Filter:
    """`response` maps frequencies in Hz to `(frequencies, rows, columns)`. A matrix has none."""

    matrix: Array
    response: Callable[[Array], Complex] | None


def user_filter(
    value: ArrayLike, name: str, shape: tuple[int, int], samples: int, dt: float
) -> Filter:
    """From a number, a matrix, or an odd number of taps with lag zero in the middle."""
    array, (rows, columns) = finite_array(value, name), shape
    if array.shape == (samples * rows, samples * columns):
        return Filter(array, None)
    if array.ndim == 2 and 1 in array.shape:  # a row or a column, as a file gives it
        array = array.ravel()
    if rows == columns and array.ndim < 2:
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
    return Filter(_toeplitz(taps, samples), partial(_fir_response, array, lags, dt))


def zero_phase_low_pass(
    cutoff: object, order: object, axes: int, samples: int, dt: float
) -> Filter:
    """A Butterworth filter run forwards and backwards: its gain is ½ at `cutoff`, in Hz."""
    hertz, power = above(0, cutoff, "q_cutoff"), 2 * count(order, "q_order")
    if hertz * dt >= 0.5:
        raise ValueError(f"q_cutoff is {hertz:g} Hz; keep it below half the sample rate")

    response = partial(_low_pass_response, hertz, power, axes, dt)
    taps = np.fft.irfft(response(_grid(OVERSAMPLING * samples) / dt), axis=0)
    return Filter(_toeplitz(taps, samples), response)


def stable_inverse(model: LinearModel, samples: int, w_e: Array, scale: Array) -> Filter:
    """J⁻¹, running backwards in time for delays and for zeros outside the unit circle.

    Cutting that filter off at the trial's start would amplify noise there many times over. So this
    is the pseudo-inverse of the trial's J, without the few gains that lie far below J's least gain
    at any frequency. Away from the trial's ends the two are the same. `w_e` weighs the outputs and
    `scale` the inputs, which matters if J is not square.
    """
    # Evaluated just outside the unit circle, so that an integrator's zero gives no gain of 0.
    points = (1 + 1 / samples) * _delays(_grid(OVERSAMPLING * samples), -1)[:, 0]
    gains = np.linalg.svd(w_e[:, None] * transfer(model, points) / scale, compute_uv=False)
    least = max(FAR_BELOW * gains.min(), NULL_GAIN * gains.max())
    rows, columns = np.tile(w_e, samples), np.tile(scale, samples)
    inverse = pinv(rows[:, None] * lifted(model, samples) / columns, atol=least, rtol=0)
    response = partial(_inverse_response, model, w_e, scale)
    return Filter(inverse * rows / columns[:, None], response)


def _fir_response(taps: Array, lags: ArrayLike, dt: float, frequencies: Array) -> Complex:
    return np.asarray(np.einsum("fk,kij->fij", _delays(frequencies * dt, lags), taps))


def _low_pass_response(
    cutoff: float, power: int, axes: int, dt: float, frequencies: Array
) -> Complex:
    ratio = np.tan(np.pi * dt * frequencies) / np.tan(np.pi * dt * cutoff)
    with np.errstate(over="ignore"):
        gain = 1 / (1 + ratio**power)
    return np.asarray(gain[:, None, None] * np.eye(axes, dtype=np.complex128))


def _inverse_response(model: LinearModel, w_e: Array, scale: Array, frequencies: Array) -> Complex:
    weighted = w_e[:, None] * model.frequency_response(frequencies) / scale
    return np.asarray(np.linalg.pinv(weighted, rtol=NULL_GAIN) * w_e / scale[:, None])


def _grid(points: int) -> Array:
    """The frequencies of a real FFT, in cycles per sample."""
    return np.arange(points // 2 + 1) / points


def _delays(cycles: Array, lags: ArrayLike) -> Complex:
    return np.asarray(np.exp(-2j * np.pi * np.outer(cycles, np.asarray(lags))))


def _toeplitz(taps: Array, samples: int) -> Array:
    """`taps[k]` acts over a lag of k samples; negative lags count from its end."""
    blocks = taps[np.subtract.outer(np.arange(samples), np.arange(samples))]
    return np.asarray(blocks.swapaxes(1, 2).reshape(samples * taps.shape[1], -1))
