"""The weight M that the uncertainty of J puts on a step u, as in cautious control.

    E‖W_e (ē − J u)‖² = ‖W_e (ē − Ĵ u)‖² + uᵀM u,    M = E[(J − Ĵ)ᵀ W_eᵀ W_e (J − Ĵ)].

So M takes the place of W_dfᵀW_df in the criterion. J is Toeplitz, so M sums the covariance of the
impulse response along its diagonals.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import hankel

from sparse_ilc.controller.learning.adaptation.regression import Posterior
from sparse_ilc.controller.validation import Array


def caution_matrix(posterior: Posterior, squared_weights: Array) -> Array:
    """M, for a flattened command. `squared_weights` is `(samples, outputs)`."""
    samples, inputs = len(squared_weights), posterior.prior.response.shape[2]
    basis = posterior.prior.basis[:samples]
    taps, peaks = len(basis), squared_weights.max(axis=0)
    profiles = np.round(squared_weights / np.where(peaks > 0, peaks, 1.0), 12)
    profiles, owners = np.unique(profiles, axis=1, return_inverse=True)
    matrix = np.zeros((samples, inputs, samples, inputs))
    rows, lags = np.nonzero(np.arange(samples)[:, None] >= np.arange(taps))
    for number, profile in enumerate(profiles.T):
        outputs = np.flatnonzero(owners.ravel() == number).tolist()
        covariance = sum(peaks[output] * posterior.covariance(output) for output in outputs)
        later = hankel(profile)[:, :taps]
        for one, other in np.ndindex(inputs, inputs):
            of_taps = basis @ np.asarray(covariance)[one, :, other] @ basis.T
            sums = (later @ _diagonals(of_taps))[rows, lags]
            sums[lags == 0] /= 2
            matrix[rows, one, rows - lags, other] += sums
    half = matrix.reshape(samples * inputs, -1)
    return np.asarray(half + half.T)


def _diagonals(matrix: Array) -> Array:
    """[t, d] is matrix[t, t + d]."""
    size = len(matrix)
    padded = np.append(np.pad(matrix, ((0, 0), (0, size))), np.zeros(size))
    return np.ascontiguousarray(sliding_window_view(padded, size)[:: 2 * size + 1][:size])
