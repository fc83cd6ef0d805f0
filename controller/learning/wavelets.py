"""The wavelets that a solution consists of, for a link that can carry them in place of samples."""

import numpy as np

from sparse_ilc.controller.learning.specification import ProblemSpec
from sparse_ilc.controller.learning.update import Wavelets
from sparse_ilc.controller.validation import Array


def wavelets_of(spec: ProblemSpec, v: Array) -> Wavelets | None:
    """`v` is a solution's flat coefficients. None for another method."""
    if spec.method != "wavelet":
        return None
    import pywt

    name = spec.options.get("wavelet", "db4")
    levels = spec.options.get("wavelet_levels") or max(1, pywt.dwt_max_level(spec.samples, name))
    filters = np.column_stack(pywt.Wavelet(name).filter_bank[2:])
    return Wavelets(v.reshape(-1, spec.model.inputs).copy(), filters, int(levels))
