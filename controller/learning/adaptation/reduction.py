"""Low-order state-space fits of the corrected model and its uncertainty, for the Riccati solver.

Over a long trial M is nearly Toeplitz, so uᵀM u is the energy of u after a filter whose gain is the
uncertainty at each frequency. That filter gets its minimum phase from the cepstrum, and its poles
from vector fitting. The error of the model's own fit counts as uncertainty too.
"""

from functools import lru_cache

import numpy as np
from scipy.linalg import block_diag

from sparse_ilc.controller.identification.fit import fit_response
from sparse_ilc.controller.identification.frf_data import make_frf_data
from sparse_ilc.controller.identification.realisation import realised
from sparse_ilc.controller.identification.vector_fitting import vector_fit
from sparse_ilc.controller.learning.adaptation.correction import chosen_lines
from sparse_ilc.controller.learning.adaptation.regression import Posterior
from sparse_ilc.controller.lti.evaluation import evalfr
from sparse_ilc.controller.lti.state_space import StateSpace
from sparse_ilc.controller.validation import Array, Indices

POINTS = 250  # linearly spaced frequencies, and as many logarithmically spaced
BANDS_PER_DECADE = 10
FILTER_POLES = 5  # pairs
FLOOR = 1e-8  # of the filter's largest squared gain


@lru_cache(maxsize=1)  # once learning has settled, the posterior stays the same object
def reduced(
    posterior: Posterior, squared_weights: tuple[float, ...]
) -> tuple[StateSpace, StateSpace]:
    """The model, and the uncertainty filter, which has one output for each input."""
    length = 2 * max(len(posterior.response), 2 * POINTS)
    cycles, values, std = posterior.spectrum(length)
    lines = chosen_lines(len(cycles), POINTS)
    model = fit_response(cycles[lines], values[lines], 1.0, std=std[lines]).system
    missed = evalfr(model, np.exp(2j * np.pi * cycles)) - values
    squares = np.tensordot(std**2 + np.abs(missed) ** 2, squared_weights, (1, 0))
    filters = [_filter(cycles, lines, each) for each in squares.T]
    a, b, c, d = (block_diag(*parts) for parts in zip(*(f.matrices for f in filters), strict=True))
    return model, StateSpace(a, b, c, d, 1.0)


def _filter(cycles: Array, lines: Indices, squares: Array) -> StateSpace:
    """A minimum-phase filter whose squared gain follows the peaks of `squares`."""
    places = np.log10(np.maximum(np.arange(len(cycles)), 1))
    starts = np.unique(np.floor(places * BANDS_PER_DECADE), return_index=True)[1]
    peaks = np.maximum.reduceat(np.maximum(squares, FLOOR * squares.max()), starts)
    middles = (places[starts] + np.append(places[starts[1:]], places[-1])) / 2
    cepstrum = np.fft.irfft(np.interp(places, middles, np.log(peaks) / 2))
    cepstrum[1 : len(cycles) - 1] *= 2
    cepstrum[len(cycles) :] = 0.0
    values = np.exp(np.fft.rfft(cepstrum))[lines, None, None]

    frf = make_frf_data(cycles[lines], values, 1.0, None)
    angles = np.geomspace(frf.angles[0], np.pi, FILTER_POLES + 2)[1:-1]
    a, b, c, d = realised(frf, vector_fit(frf, 0, np.exp((1j - 0.3) * angles)), None).matrices
    gain = frf.output_scale * frf.input_scale
    return StateSpace(a, b, gain * c, gain * d, 1.0)
