"""Least squares without a penalty or a constraint, in closed form.

The SVD of the stacked A is used rather than AᵀA, whose condition number is the square of A's.
"""

import numpy as np
from scipy.linalg import LinAlgError, svd

from sparse_ilc.controller.learning.solvers.dense.free_columns import NULL_GAIN
from sparse_ilc.controller.validation import Array


class PseudoInverse:
    """Gives the shortest step that minimises ‖residual − matrix · step‖, in units of `scale`."""

    def __init__(self, matrix: Array, scale: Array) -> None:
        try:
            left, gains, right = svd(matrix / scale, full_matrices=False)
        except LinAlgError:  # the fast driver sometimes fails on clustered singular values
            left, gains, right = svd(matrix / scale, full_matrices=False, lapack_driver="gesvd")
        rank = int(np.count_nonzero(gains > NULL_GAIN * gains.max(initial=0.0)))
        self.reachable: Array = left[:, :rank]
        self._back: Array = right[:rank].T / gains[:rank] / scale[:, None]

    def step(self, residual: Array) -> Array:
        return self._back @ (self.reachable.T @ residual)
