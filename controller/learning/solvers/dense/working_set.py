"""The working set of the active-set method, and the QR factors of its columns.

Adding a column is one Gram–Schmidt step with reorthogonalisation, and dropping one is a QR
downdate. So no iteration factorises the matrix again.
"""

import numpy as np
from scipy.linalg import qr_delete
from scipy.linalg.blas import dtrsv

from sparse_ilc.controller.learning.norms.blocks import Block
from sparse_ilc.controller.learning.solvers.dense.free_columns import (
    FreeColumns,
    independent_columns,
)
from sparse_ilc.controller.validation import Array

DEPENDENT = 1e-13  # a column is dependent if at most this fraction is outside the others' span


class WorkingSet:
    """Blocks with positive heights, whose columns are independent of each other and the free ones.

    The residual is updated from step to step and never recomputed. Rounding then perturbs the
    target slightly, but the residual stays optimal for that target to full relative precision.
    """

    def __init__(
        self,
        columns: Array,
        weights: Array,
        start: dict[Block, float],
        target: Array,
        free: FreeColumns,
    ) -> None:
        self._free = free
        sizes = np.linalg.norm(columns, axis=0)
        sizes[sizes == 0] = 1.0
        self._q, self._r, kept = independent_columns(free.project(columns), sizes, 1e3 * DEPENDENT)
        candidates = list(start)
        self.blocks = [candidates[index] for index in kept]
        self._heights: Array = np.array([start[block] for block in self.blocks])
        self._weights, self._sizes = weights[kept], sizes[kept]
        self.residual = free.project(target - columns[:, kept] @ self._heights)

    @property
    def heights(self) -> dict[Block, float]:
        return dict(zip(self.blocks, self._heights.tolist(), strict=True))

    def minimise(self) -> None:
        """Minimise over these blocks, and drop those whose height reaches zero on the way."""
        passes = 2  # the second removes the rounding of the first
        while self.blocks and passes:
            reduced = self._q.T @ self.residual - self._solve(self._weights, transposed=True)
            step = self._solve(reduced)
            if (self._heights + step <= 0).any():
                change = self._q @ reduced
                self.residual = self.residual - self._step_to_boundary(step) * change
                passes = 2
            else:
                self._heights = self._heights + step
                self.residual = self._free.project(self.residual - self._q @ reduced)
                passes -= 1

    def add(self, block: Block, column: Array, weight: float) -> None:
        size, column = float(np.linalg.norm(column)), self._free.project(column)
        inside, outside = self._split(column)
        height = 0.0
        if np.linalg.norm(outside) <= DEPENDENT * size:
            # The column is dependent. Exchange it for another, if that lowers the penalty.
            exchange = -self._solve(inside) if self.blocks else inside
            exchange[np.abs(exchange) * self._sizes <= 1e3 * DEPENDENT * size] = 0.0
            if not (exchange < 0).any() or weight + self._weights @ exchange >= 0:
                return
            height = self._step_to_boundary(exchange)
            inside, outside = self._split(column)
        length = np.linalg.norm(outside)
        self._q = np.column_stack([self._q, outside / length])
        grown = np.zeros((len(inside) + 1,) * 2, order="F")
        grown[:-1, :-1], grown[:-1, -1], grown[-1, -1] = self._r, inside, length
        self._r = grown
        self.blocks.append(block)
        self._heights = np.append(self._heights, height)
        self._weights = np.append(self._weights, weight)
        self._sizes = np.append(self._sizes, size)

    def _step_to_boundary(self, direction: Array) -> float:
        ratios = np.full(len(direction), np.inf)
        np.divide(self._heights, -direction, out=ratios, where=direction < 0)
        ratios[(self._heights == 0) & (direction == 0)] = 0.0
        first = int(np.argmin(ratios))
        self._heights = np.maximum(self._heights + ratios[first] * direction, 0.0)
        self._drop(first)
        return float(ratios[first])

    def _drop(self, index: int) -> None:
        del self.blocks[index]
        kept = np.arange(len(self._heights)) != index
        self._heights, self._weights = self._heights[kept], self._weights[kept]
        self._sizes = self._sizes[kept]
        q, r = qr_delete(self._q, self._r, index, which="col", check_finite=False)
        count = len(self.blocks)
        self._q, self._r = q[:, :count], r[:count]  # a square Q would stay square

    def _split(self, column: Array) -> tuple[Array, Array]:
        """Coordinates in Q, and the remainder; a second pass keeps Q orthogonal."""
        inside = self._q.T @ column
        outside = self._free.project(column - self._q @ inside)
        leftover = self._q.T @ outside
        return inside + leftover, outside - self._q @ leftover

    def _solve(self, vector: Array, *, transposed: bool = False) -> Array:
        solution: Array = dtrsv(self._r, vector, trans=transposed)  # SciPy's checks take longer
        return solution
