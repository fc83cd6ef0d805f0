"""Non-causal filters for the explicit law. Only a user's own matrix is stored as a matrix."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import next_fast_len

from sparse_ilc.controller.validation import Array, Complex, above, count, finite_array

OVERSAMPLING = 32  # frequencies for each sample of the trial, so that a slow filter does not alias
ENOUGH_FREQUENCIES = 2**17
MAX_DIRECT_TAPS = 15  # these are summed without a transform, so a gain of 1 changes no digit


class Filter(Protocol):
    def of(self, signal: Array) -> Array:
        """From `(samples, columns)` to `(samples, rows)`."""

    def matrix(self) -> Array:
        """Over one trial, for signals flattened sample by sample."""

    def response(self, frequencies: Array) -> Complex | None:
        """At `frequencies` in Hz: `(frequencies, rows, columns)`. A matrix has none."""


@dataclass(frozen=True, eq=False)
class _Matrix:
    entries: Array

    def of(self, signal: Array) -> Array:
        return (self.entries @ signal.ravel()).reshape(len(signal), -1)

    def matrix(self) -> Array:
        return self.entries

    def response(self, frequencies: Array) -> None:
        return None


class _Taps:
    def __init__(self, taps: Array, samples: int, response: Callable[[Array], Complex]) -> None:
        """`taps` is `(lags, rows, columns)`, with lag zero in the middle."""
        self._reach = min(len(taps) // 2, samples - 1)
        self._taps = taps[len(taps) // 2 - self._reach :][: 2 * self._reach + 1]
        self._samples, self._response = samples, response
        self._length = next_fast_len(samples + self._reach, real=True)
        is_long = len(self._taps) > MAX_DIRECT_TAPS
        self._spectrum = np.fft.rfft(self._taps, self._length, axis=0) if is_long else None

    def of(self, signal: Array) -> Array:
        samples, reach = self._samples, self._reach
        if self._spectrum is None:
            padded, taps = np.pad(signal, ((reach, reach), (0, 0))), enumerate(self._taps[::-1])
            return np.asarray(sum(padded[k : k + samples] @ tap.T for k, tap in taps))
        lines = np.einsum("fij,fj->fi", self._spectrum, np.fft.rfft(signal, self._length, axis=0))
        return np.fft.irfft(lines, self._length, axis=0)[reach : reach + samples]

    def matrix(self) -> Array:
        times, missing = np.arange(self._samples), self._samples - 1 - self._reach
        taps = np.pad(self._taps, ((missing, missing), (0, 0), (0, 0)))
        blocks = taps[np.subtract.outer(times, times) + times[-1]]
        return np.asarray(blocks.swapaxes(1, 2).reshape(len(times) * taps.shape[1], -1))

    def response(self, frequencies: Array) -> Complex:
        return self._response(frequencies)


@dataclass(frozen=True, eq=False)
class _OnEachAxis:
    single: _Taps
    axes: int

    def of(self, signal: Array) -> Array:
        return np.hstack([self.single.of(column[:, None]) for column in signal.T])

    def matrix(self) -> Array:
        return np.asarray(np.kron(self.single.matrix(), np.eye(self.axes)), dtype=np.float64)

    def response(self, frequencies: Array) -> Complex:
        return self.single.response(frequencies) * np.eye(self.axes)


def user_filter(
    value: ArrayLike, name: str, shape: tuple[int, int], samples: int, dt: float
) -> Filter:
    """From a number, a matrix, or an odd number of taps with lag zero in the middle."""
    array, (rows, columns) = finite_array(value, name), shape
    if array.shape == (samples * rows, samples * columns):
        return _Matrix(array)
    if array.ndim == 2 and 1 in array.shape:  # a row or a column, as a file gives it
        array = array.ravel()
    is_scalar = rows == columns and array.ndim < 2
    taps = array.reshape(-1, 1, 1) if is_scalar else array
    if not (is_scalar or taps.shape[1:] == shape) or len(taps) % 2 == 0:
        raise ValueError(
            f"{name} has shape {np.shape(value)}; give an odd number of taps, with the present in "
            f"the middle and each of shape {shape}, or a matrix of shape "
            f"{(samples * rows, samples * columns)}"
        )
    fir = _Taps(taps, samples, partial(_fir_response, taps, dt))
    return _OnEachAxis(fir, rows) if is_scalar else fir


def zero_phase_low_pass(
    cutoff: object, order: object, axes: int, samples: int, dt: float
) -> Filter:
    """A Butterworth filter run forwards and backwards: its gain is ½ at `cutoff`, in Hz."""
    hertz, power = above(0, cutoff, "q_cutoff"), 2 * count(order, "q_order")
    if hertz * dt >= 0.5:
        raise ValueError(f"q_cutoff is {hertz:g} Hz; keep it below half the sample rate")

    response = partial(_low_pass_response, hertz, power, dt)
    enough = max(ENOUGH_FREQUENCIES, 4 * next_fast_len(samples, real=True))
    cycles = np.fft.rfftfreq(min(OVERSAMPLING * samples, enough))
    taps = np.fft.irfft(response(cycles / dt), axis=0)[np.arange(1 - samples, samples)]
    return _OnEachAxis(_Taps(taps, samples, response), axes)


def _fir_response(taps: Array, dt: float, frequencies: Array) -> Complex:
    turns = 2j * np.pi * dt * frequencies
    causal = np.polyval(taps[::-1], np.exp(-turns)[:, None, None])
    return np.asarray(causal * np.exp(turns * (len(taps) // 2))[:, None, None])


def _low_pass_response(cutoff: float, power: int, dt: float, frequencies: Array) -> Complex:
    ratio = np.tan(np.pi * dt * frequencies) / np.tan(np.pi * dt * cutoff)
    with np.errstate(over="ignore"):
        gain = 1 / (1 + ratio**power)
    return np.asarray(gain[:, None, None], dtype=np.complex128)
