"""The wavelets that a solution consists of, for a link that can carry them in place of samples."""

import numpy as np

from sparse_ilc.controller.learning.specification import ProblemSpec
from sparse_ilc.controller.learning.update import Wavelets
from sparse_ilc.controller.validation import Array


def wavelets_of(spec: ProblemSpec, v: Array) -> Wavelets | None:
    """`v` is a solution's flat coefficients. None for another method."""
    if spec.method != "wavelet":
        return None
    from sparse_ilc.controller.learning.penalties.wavelet import Transform  # it loads PyWavelets

    transform = Transform(spec.samples, spec.options)
    filters, levels = (
        np.column_stack(transform.filters.filter_bank[2:]),
        len(transform.band_edges) - 2,
    )
    return Wavelets(v.reshape(-1, spec.model.inputs).copy(), filters, levels)
