"""Few wavelets. D is the transform, if it is orthogonal and 2^levels divides the length."""

import numpy as np
import pywt

from sparse_ilc.controller.learning.penalties.base import Penalty
from sparse_ilc.controller.validation import count

MODE = "periodization"  # the one mode that gives as many coefficients as samples


class Wavelet(Penalty):
    """For other lengths, the command is the start of a longer signal, whose rest is ignored."""

    def __init__(self, samples: int, axes: int, name: str, levels: int | None) -> None:
        if name not in pywt.wavelist(kind="discrete"):
            raise ValueError(
                f"wavelet {name!r} is not a discrete wavelet of PyWavelets; "
                'try "haar", "db4" or "sym6"'
            )
        most = max(1, pywt.dwt_max_level(samples, name))
        depth = most if levels is None else count(levels, "wavelet_levels")
        if depth > most:
            raise ValueError(f"wavelet_levels is {depth}; {samples} samples of {name} allow {most}")
        length = -(-samples // 2**depth) * 2**depth
        bands = np.split(np.eye(length), [length >> level for level in range(depth, 0, -1)])
        super().__init__(pywt.waverec(bands, name, MODE, axis=0)[:samples], axes)
