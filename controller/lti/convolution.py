"""Products with J and its transpose by FFT convolution, without forming the lifted matrix."""

import numpy as np
from scipy.fft import next_fast_len

from sparse_ilc.controller.validation import Array, Complex

NEGLIGIBLE = 1e-22  # taps below this fraction of their peak add nothing to any sum


class Convolution:
    def __init__(self, response: Array) -> None:
        """`response` is `(samples, outputs, inputs)`, and as long as the trial."""
        taps = significant(response, NEGLIGIBLE)
        self._length: int = next_fast_len(len(response) + len(taps) - 1, real=True)
        self._spectrum = np.fft.rfft(taps, self._length, axis=0)
        self._transposed = np.ascontiguousarray(self._spectrum.conj().mT)

    def of(self, command: Array) -> Array:
        return self._filtered(self._spectrum, command)

    def transposed(self, error: Array) -> Array:
        return self._filtered(self._transposed, error)

    def _filtered(self, spectrum: Complex, signal: Array) -> Array:
        lines = np.fft.rfft(signal, self._length, axis=0)
        product = spectrum[:, :, 0] * lines[:, :1]
        for axis in range(1, signal.shape[1]):
            product += spectrum[:, :, axis] * lines[:, axis, None]
        return np.fft.irfft(product, self._length, axis=0)[: len(signal)]


def significant(response: Array, fraction: float) -> Array:
    """Without the tail in which every entry stays below this fraction of its peak."""
    sizes = np.abs(response)
    lags = np.flatnonzero((sizes > fraction * sizes.max(axis=0)).any(axis=(1, 2)))
    return response[: lags.max(initial=0) + 1]
