"""The criterion on the span of the basis functions, reduced to one row for each function at most.

With A Ψ = Q F and Q orthonormal, ½‖b − A Ψ θ‖² is ½‖Qᵀb − F θ‖² plus a constant. F comes from a QR
factorisation, one stretch of the trial at a time. Q is as large as A Ψ and is not kept: Qᵀr is
found from ΨᵀAᵀr. Its error is relative to r, so it is applied to residuals, which are small.
"""

from collections.abc import Iterator
from itertools import chain

import numpy as np
from scipy import sparse
from scipy.fft import irfft, next_fast_len, rfft
from scipy.linalg import qr, svd

from sparse_ilc.controller.learning.solvers.dense.free_columns import NULL_GAIN
from sparse_ilc.controller.learning.weighted_model import WeightedModel
from sparse_ilc.controller.learning.weights import diagonal_weights
from sparse_ilc.controller.lti.convolution import significant
from sparse_ilc.controller.validation import Array

NO_EFFECT = 1e-12  # a column with less than this fraction of its axis's gain is left out
ROUNDING = 1e-13  # of an axis's gain: a convolution cannot resolve less
NEGLIGIBLE = 1e-17  # of a response's peak
ENTRIES = 2**22  # of A Ψ that are in memory at once


class Span:
    """A coefficient v is θ times its column's effect ‖A ψ‖, so the choice depends on no unit.

    Every input has a column of each of `signals`, which is `(signals, samples)`. `matrix` is F, for
    v. `sizes` are the norms of Ψ's columns for v, with the command in units of the axes' gains.
    """

    def __init__(self, weighted: WeightedModel, signals: Array) -> None:
        self.weighted, self.signals = weighted, signals
        sizes = np.outer(np.linalg.norm(signals, axis=1), weighted.axis_scale).ravel()
        factor = np.zeros((0, len(sizes)))
        for rows in chain(self._command_rows(), self._error_rows()):
            factor = _triangle(factor, rows)
        effects = np.linalg.norm(factor, axis=0)
        acts = effects > NO_EFFECT * sizes
        self.effects: Array = np.where(acts, effects, np.inf)
        self.sizes: Array = np.where(acts, sizes / self.effects, 1.0)
        sizes = np.where(acts, sizes, np.inf)
        left, gains, right = svd(factor / sizes, full_matrices=False, lapack_driver="gesvd")
        kept = gains > max(NULL_GAIN * gains[0], ROUNDING)
        self.matrix: Array = np.asfortranarray(left[:, kept].T @ factor / self.effects)
        self._from_gradient = right[kept] / gains[kept, None] / sizes

    def command(self, v: Array) -> Array:
        """Ψ θ, as `(samples, inputs)`."""
        return combined(self.signals, v / self.effects)

    def gradient(self, command: Array) -> Array:
        """Ψᵀ times a gradient in the samples, for v."""
        return np.asarray((self.signals @ command).ravel() / self.effects)

    def projected(self, gradient: Array) -> Array:
        """Qᵀr, from Aᵀr."""
        return np.asarray(self._from_gradient @ (self.signals @ gradient).ravel())

    def _command_rows(self) -> Iterator[Array]:
        inputs = len(self.weighted.axis_scale)
        for weight in (self.weighted.w_f, self.weighted.w_df):
            if not weight.nnz:
                continue
            if (diagonal := diagonal_weights(weight, inputs)) is None:
                yield _by_input(weight, self.signals, inputs)
            else:  # the inputs do not mix, so each is reduced alone
                pairs = zip(diagonal.T, np.eye(inputs), strict=True)
                yield np.vstack([np.kron(_triangle((w * self.signals).T), at) for w, at in pairs])

    def _error_rows(self) -> Iterator[Array]:
        """W_e J Ψ, by overlap-save convolution."""
        w_e, taps = self.weighted.w_e, significant(self.weighted.response, NEGLIGIBLE)
        (count, samples), (_, outputs, inputs) = self.signals.shape, taps.shape
        diagonal = diagonal_weights(w_e, outputs)
        stretch = samples if diagonal is None else max(ENTRIES // (count * inputs), len(taps))
        whole = []
        for start in range(0, samples, stretch):
            before, stop = min(start, len(taps) - 1), min(start + stretch, samples)
            length = next_fast_len(stop - start + len(taps) - 1, real=True)
            lines = rfft(self.signals[:, start - before : stop], length)
            for output, spectra in enumerate(rfft(taps.transpose(1, 2, 0), length)):
                rows = np.empty((count, inputs, stop - start))
                for axis, spectrum in enumerate(spectra):
                    rows[:, axis] = irfft(lines * spectrum, length)[:, before:][:, : stop - start]
                if diagonal is None:
                    whole.append(rows.reshape(count * inputs, -1).T)
                else:
                    rows *= diagonal[start:stop, output]
                    yield rows.reshape(count * inputs, -1).T
        if whole:
            yield w_e @ np.stack(whole, axis=1).reshape(samples * outputs, -1)


def combined(signals: Array, theta: Array) -> Array:
    """Signal by signal, because a matrix product may round equal samples differently."""
    weights = theta.reshape(len(signals), -1, 1)
    command = np.zeros((weights.shape[1], signals.shape[1]))
    for index in np.flatnonzero(weights.any(axis=(1, 2))):
        command += weights[index] * signals[index]
    return np.ascontiguousarray(command.T)


def _by_input(weight: sparse.csr_array, signals: Array, inputs: int) -> Array:
    products = [weight[:, axis::inputs] @ signals.T for axis in range(inputs)]
    return np.stack(products, axis=2).reshape(weight.shape[0], -1)


def _triangle(*blocks: Array) -> Array:
    """R of the stacked blocks."""
    stacked = np.concatenate([block.T for block in blocks], axis=1).T
    return np.asarray(qr(stacked, mode="raw", overwrite_a=True, check_finite=False)[1])
