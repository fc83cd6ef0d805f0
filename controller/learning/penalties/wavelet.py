"""Few wavelets. D is the transform, if it is orthogonal and 2^levels divides the length."""

from itertools import pairwise

import numpy as np
import pywt

from sparse_ilc.controller.learning.options import Options
from sparse_ilc.controller.learning.penalties.base import Penalty
from sparse_ilc.controller.validation import Array, count

MODE = "periodization"  # the one mode that gives as many coefficients as samples


class Transform:
    """The synthesis Ψ and its transpose by the filter bank, on each column of an array.

    If 2^levels does not divide `samples`, the command is the start of a signal of `length` samples,
    whose rest is ignored. The coefficients are in PyWavelets' order: the coarsest band comes first.
    """

    def __init__(self, samples: int, options: Options) -> None:
        name, levels = str(options.get("wavelet", "db4")), options.get("wavelet_levels")
        if name not in pywt.wavelist(kind="discrete"):
            raise ValueError(
                f"wavelet {name!r} is not a discrete wavelet of PyWavelets; "
                'try "haar", "db4" or "sym6"'
            )
        most = max(1, pywt.dwt_max_level(samples, name))
        depth = most if levels is None else count(levels, "wavelet_levels")
        if depth > most:
            raise ValueError(f"wavelet_levels is {depth}; {samples} samples of {name} allow {most}")
        self.samples, self.length = samples, -(-samples // 2**depth) * 2**depth
        self.band_edges = [0, *(self.length >> level for level in range(depth, -1, -1))]
        self.filters = pywt.Wavelet(name)
        # A biorthogonal wavelet's own analysis filters give the inverse of Ψ, not its transpose.
        self._reversed = pywt.Wavelet(filter_bank=self.filters.inverse_filter_bank)

    def periodic(self, coefficients: Array) -> Array:
        """The signal of `length` samples."""
        signal, *details = (coefficients[start:stop] for start, stop in pairwise(self.band_edges))
        for detail in details:
            signal = pywt.idwt(signal, detail, self.filters, MODE, axis=0)
        return signal

    def synthesis(self, coefficients: Array) -> Array:
        return self.periodic(coefficients)[: self.samples]

    def transposed(self, signal: Array) -> Array:
        result = np.zeros((self.length, *signal.shape[1:]))
        result[: self.samples] = signal
        for stop in self.band_edges[:1:-1]:
            halves = pywt.dwt(result[:stop], self._reversed, MODE, axis=0)
            result[: stop // 2], result[stop // 2 : stop] = halves
        return result


class Wavelet(Penalty):
    """The dense path needs Ψ as a matrix too."""

    def __init__(self, transform: Transform, axes: int) -> None:
        super().__init__(transform.synthesis(np.eye(transform.length)), axes)
        self._transform = transform

    def times(self, matrix: Array) -> Array:
        rows = matrix.reshape(-1, self._transform.samples, self.axes).swapaxes(0, 1)
        product = self._transform.transposed(rows).swapaxes(0, 1)
        return product.reshape(*matrix.shape[:-1], self.size)

    def realise(self, v: Array) -> tuple[Array, Array]:
        return self._transform.synthesis(v.reshape(-1, self.axes)).ravel(), v
