"""Unpenalised, unconstrained unknowns, eliminated from a least-squares problem by projection."""

import numpy as np
from scipy.linalg import qr, solve_triangular

from sparse_ilc.controller.validation import Array, Indices

NULL_GAIN = 1e-12  # below this fraction of the largest gain, a direction counts as null


class FreeColumns:
    def __init__(self, columns: Array, sizes: Array) -> None:
        """Dividing by `sizes` makes the columns dimensionless."""
        self._count = columns.shape[1]
        self._q, self._r, self._kept = independent_columns(columns, sizes, NULL_GAIN)

    def project(self, vectors: Array) -> Array:
        """The part orthogonal to the columns. A second pass removes the rounding of the first."""
        for _ in range(2 if len(self._kept) else 0):
            vectors = vectors - self._q @ (self._q.T @ vectors)
        return vectors

    def step(self, residual: Array) -> Array:
        """The least-squares step. An unknown whose column is dependent does not change."""
        step = np.zeros(self._count)
        if len(self._kept):
            step[self._kept] = solve_triangular(self._r, self._q.T @ residual, check_finite=False)
        return step


def independent_columns(
    columns: Array, sizes: Array, tolerance: float
) -> tuple[Array, Array, Indices]:
    """Q R = columns[:, kept]. Each kept column is over `tolerance` · size from the others' span."""
    if not columns.shape[1]:
        return columns, np.zeros((0, 0)), np.zeros(0, dtype=np.intp)
    q, r, order = qr(columns / sizes, mode="economic", pivoting=True, check_finite=False)
    gains = np.abs(np.diag(r))
    rank = int(np.count_nonzero(gains > max(tolerance, 16 * np.finfo(float).eps * gains[0])))
    return q[:, :rank], r[:rank, :rank] * sizes[order[:rank]], order[:rank]
