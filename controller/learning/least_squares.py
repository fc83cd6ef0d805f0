"""The criterion without its ℓ1 term, in closed form: norm-optimal ILC and debiasing.

The SVD of the stacked A is used rather than AᵀA, whose condition number is the square of A's.
"""

import numpy as np
from scipy.linalg import LinAlgError, svd

from sparse_ilc.controller.learning.arguments import Array
from sparse_ilc.controller.learning.blocks import Block, block_matrix, superpose
from sparse_ilc.controller.learning.certificate import Certified, certify_least_squares
from sparse_ilc.controller.learning.criterion import Criterion, Problem

# Below this share of the largest gain a direction counts as null, and the command keeps its value.
NULL_GAIN = 1e-12


class PseudoInverse:
    """Gives the shortest step that minimises ‖residual − matrix · step‖, in units of `scale`."""

    def __init__(self, matrix: Array, scale: Array) -> None:
        try:
            left, gains, right = svd(matrix / scale, full_matrices=False)
        except LinAlgError:  # the fast driver sometimes fails on clustered singular values
            left, gains, right = svd(matrix / scale, full_matrices=False, lapack_driver="gesvd")
        rank = int(np.count_nonzero(gains > NULL_GAIN * gains[0]))
        self.reachable: Array = left[:, :rank]
        self._back: Array = right[:rank].T / gains[:rank] / scale[:, None]

    def step(self, residual: Array) -> Array:
        return self._back @ (self.reachable.T @ residual)


class NormOptimal:
    def __init__(self, criterion: Criterion) -> None:
        self._inverse = PseudoInverse(criterion.matrix, criterion.axis_scale)

    def solve(self, problem: Problem) -> Certified:
        x = problem.previous
        for _ in range(2):  # the second pass removes the first one's rounding
            x = x + self._inverse.step(problem.residual(x))
        return certify_least_squares(problem, x, self._inverse.reachable)


def refit(problem: Problem, x: Array, stretches: list[Block]) -> Certified:
    """Refit the height of each of the disjoint `stretches` of `x`; all else is zero."""
    criterion = problem.criterion
    shape = criterion.samples, criterion.axes
    if not stretches:
        return certify_least_squares(problem, x, np.zeros((len(criterion.matrix), 0)))
    firsts = [block.start * criterion.axes + block.axis for block in stretches]
    columns = criterion.matrix @ block_matrix(stretches, shape)
    inverse = PseudoInverse(columns, criterion.axis_scale[firsts])
    for _ in range(2):
        x = x + superpose(stretches, inverse.step(problem.residual(x)), shape)
    return certify_least_squares(problem, x, inverse.reachable)
