"""What the solvers need to know about a penalty."""

import numpy as np
from scipy import sparse

from sparse_ilc.controller.learning.norms.base import Norm
from sparse_ilc.controller.learning.norms.blocks import Block
from sparse_ilc.controller.learning.norms.groups import Groups
from sparse_ilc.controller.learning.norms.l1 import L1
from sparse_ilc.controller.validation import Array


class Penalty:
    """Writes a command as x = B v, and penalises the coefficients v. A new penalty needs only B.

    `synthesis` is B for one axis. It spans every command, and is the same for all `axes`. x and v
    are flattened with the axis running fastest. The last `free` coefficients of each axis are not
    penalised.
    """

    # D, where the penalised coefficients are D x. OSQP converges faster in x than in v.
    matrix: sparse.csr_array | None = None

    def __init__(self, synthesis: Array | sparse.sparray, axes: int, free: int = 0) -> None:
        self.synthesis, self.axes = synthesis, axes
        self.size = synthesis.shape[1] * axes
        self.penalised = self.size - free * axes
        self.ties: Array = np.zeros((0, self.size))  # equality constraints: ties · v = 0

    def norm(self, axis_weights: Array, *, grouped: bool = False) -> Norm:
        weights = np.resize(axis_weights, (self.penalised // self.axes, self.axes))
        return Groups(weights) if grouped else L1(weights)

    def times(self, matrix: Array) -> Array:
        """matrix · B, for a matrix or a vector."""
        rows = matrix.reshape(-1, self.synthesis.shape[0], self.axes)
        product = np.stack([rows[:, :, axis] @ self.synthesis for axis in range(self.axes)], -1)
        return product.reshape(*matrix.shape[:-1], self.size)

    def sizes(self, axis_scale: Array) -> Array:
        """The norm of each column of B, with the command in units of `axis_scale`."""
        squares = (self.synthesis**2).T @ axis_scale.reshape(-1, self.axes) ** 2
        return np.sqrt(np.where(squares > 0, squares, squares.max() or 1.0)).ravel()

    def realise(self, v: Array) -> tuple[Array, Array]:
        """The command B v, and its coefficients: they differ from `v` if it had to be rounded."""
        coefficients = v.reshape(-1, self.axes)
        used = np.flatnonzero(coefficients.any(axis=1))
        columns = np.ascontiguousarray(self.synthesis[:, used].T)
        # Column after column, because a matrix product may round equal rows differently.
        command = np.stack([(columns * c[:, None]).sum(axis=0) for c in coefficients[used].T], 1)
        return command.ravel(), v

    def nudged(self, v: Array, nudge: Array) -> tuple[Array, Array]:
        """As `realise`, for v + `nudge`."""
        return self.realise(v + nudge)

    def coefficients(self, x: Array) -> Array:
        """The penalised coefficients of the command `x`. It needs `matrix`."""
        assert self.matrix is not None
        return np.asarray(self.matrix @ x)

    def value(self, norm: Norm, x: Array, v: Array) -> float:
        """The penalty on the command `x`, whose coefficients are `v`."""
        return norm(v[: self.penalised])

    def lam_max(self, norm: Norm, correlation: Array) -> float:
        """The unit of `lam_relative`: the least λ at which the first command is zero."""
        return norm.dual(self.times(correlation)[: self.penalised])

    def support(self, norm: Norm, v: Array) -> list[Block]:
        """The blocks of `v` whose values debiasing may change."""
        return [*norm.support(v[: self.penalised]), *map(Block, range(self.penalised, self.size))]

    def for_each_axis(self, matrix: Array | sparse.sparray) -> sparse.csr_array:
        return sparse.csr_array(sparse.kron(matrix, sparse.eye_array(self.axes), format="csr"))


def difference_matrix(samples: int, times: int = 1) -> sparse.csr_array:
    """It is square: its first rows are the differences from rest."""
    once = sparse.csr_array(sparse.eye_array(samples) - sparse.eye_array(samples, k=-1))
    return sparse.csr_array(sparse.linalg.matrix_power(once, times))
