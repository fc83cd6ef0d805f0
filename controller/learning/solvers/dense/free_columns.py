"""Unknowns without a charge or a sign, which a projection takes out of a least-squares problem."""

import numpy as np
from scipy.linalg import qr, solve_triangular

from sparse_ilc.controller.validation import Array, Indices

NULL_GAIN = 1e-12  # below this share of the largest gain, a direction counts as null


class FreeColumns:
    def __init__(self, columns: Array, sizes: Array) -> None:
        """`sizes` take the units out of the columns."""
        self._count = columns.shape[1]
        self._q, self._r, self._kept = independent_columns(columns, sizes, NULL_GAIN)

    def project(self, vectors: Array) -> Array:
        """What the columns cannot reach. A second pass removes the first one's rounding."""
        for _ in range(2 if len(self._kept) else 0):
            vectors = vectors - self._q @ (self._q.T @ vectors)
        return vectors

    def step(self, residual: Array) -> Array:
        """The best change of the unknowns. One that depends on the others keeps its value."""
        step = np.zeros(self._count)
        if len(self._kept):
            step[self._kept] = solve_triangular(self._r, self._q.T @ residual, check_finite=False)
        return step


def independent_columns(columns: Array, sizes: Array, least: float) -> tuple[Array, Array, Indices]:
    """Q R = columns[:, kept], where each has more than `least` · size outside the others' span."""
    if not columns.shape[1]:
        return columns, np.zeros((0, 0)), np.zeros(0, dtype=np.intp)
    q, r, order = qr(columns / sizes, mode="economic", pivoting=True, check_finite=False)
    gains = np.abs(np.diag(r))
    rank = int(np.count_nonzero(gains > max(least, 16 * np.finfo(float).eps * gains[0])))
    return q[:, :rank], r[:rank, :rank] * sizes[order[:rank]], order[:rank]
