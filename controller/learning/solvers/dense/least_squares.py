"""Least squares without a penalty or a constraint, in closed form.

The Cholesky factor of AᵀA is about ten times cheaper than the SVD of A, but its condition number is
the square of A's. So it is used only where that is small.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import LinAlgError, svd
from scipy.linalg.lapack import dlange, dpocon, dpotrf, dtrtri

from sparse_ilc.controller.learning.solvers.dense.free_columns import NULL_GAIN
from sparse_ilc.controller.validation import Array

SAFE = 1e-100  # from this to its inverse, a scale's square neither underflows nor overflows
MAX_CONDITION = 1e6  # of AᵀA, for the Cholesky factor


class PseudoInverse:
    """Gives the shortest step that minimises ‖residual − matrix · step‖, in units of `scale`.

    The columns of `directions` are steps whose effects, matrix · step, are orthonormal.
    """

    def __init__(self, matrix: Array, scale: Array) -> None:
        self._matrix, self._effects = matrix, None
        if (directions := _inverse_factor(matrix, scale)) is None:
            self._effects, directions = _singular_vectors(matrix / scale)
        directions /= scale[:, None]
        self.directions: Array = directions

    @cached_property
    def reachable(self) -> Array:
        """The effects of `directions`."""
        return self._matrix @ self.directions if self._effects is None else self._effects

    @property
    def has_full_rank(self) -> bool:
        return len(self.directions) == len(self.directions.T)

    def coordinates(self, residual: Array) -> Array:
        """Of the part of `residual` that a step can remove."""
        if self._effects is None:
            return self.directions.T @ (self._matrix.T @ residual)
        return self._effects.T @ residual

    def effect(self, coordinates: Array) -> Array:
        if self._effects is None:
            return self._matrix @ (self.directions @ coordinates)
        return self._effects @ coordinates

    def step(self, residual: Array) -> Array:
        return self.directions @ self.coordinates(residual)


def scaled_gram(matrix: Array, scale: Array) -> Array:
    """The Gram matrix of matrix / scale."""
    if not SAFE < scale.min(initial=1.0) <= scale.max(initial=1.0) < 1 / SAFE:
        matrix, scale = matrix / scale, np.ones(len(scale))
    gram = matrix.T @ matrix  # scaling the product saves a copy of the matrix
    gram /= scale
    gram /= scale[:, None]
    return gram


def _inverse_factor(matrix: Array, scale: Array) -> Array | None:
    """R⁻¹, where RᵀR is the scaled matrix's Gram matrix; None if that is ill-conditioned."""
    if not len(scale):
        return None
    gram = scaled_gram(matrix, scale)
    norm = dlange("1", gram.T)
    factor, failed = dpotrf(gram.T, overwrite_a=True)
    if failed or not dpocon(factor, norm)[0] * MAX_CONDITION > 1:
        return None
    return np.asarray(dtrtri(factor, overwrite_c=True)[0])


def _singular_vectors(matrix: Array) -> tuple[Array, Array]:
    """The left ones, and the right ones divided by their gains, without the null directions."""
    try:
        left, gains, right = svd(matrix, full_matrices=False)
    except LinAlgError:  # the fast driver sometimes fails on clustered singular values
        left, gains, right = svd(matrix, full_matrices=False, lapack_driver="gesvd")
    rank = int(np.count_nonzero(gains > NULL_GAIN * gains.max(initial=0.0)))
    return left[:, :rank], right[:rank].T / gains[:rank]
