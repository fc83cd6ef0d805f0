"""The blocks in use during the active-set method, and the QR factors of their columns."""

import numpy as np
from scipy.linalg import qr_delete
from scipy.linalg.blas import dtrsv

from sparse_ilc.controller.learning.norms.blocks import Block
from sparse_ilc.controller.learning.solvers.dense.free_columns import (
    FreeColumns,
    independent_columns,
)
from sparse_ilc.controller.validation import Array

DEPENDENT = 1e-13  # a column with no more than this share outside the others' span lies inside it


class WorkingSet:
    """Blocks with positive heights, whose columns, less the free ones' part, are independent.

    The residual is carried from step to step, never formed anew: so rounding shifts the target a
    little, but the residual stays optimal for that target to all of its own digits.
    """

    def __init__(
        self,
        columns: Array,
        charges: Array,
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
        self._charges, self._sizes = charges[kept], sizes[kept]
        self.residual = free.project(target - columns[:, kept] @ self._heights)

    @property
    def heights(self) -> dict[Block, float]:
        return dict(zip(self.blocks, self._heights.tolist(), strict=True))

    def minimise(self) -> None:
        """Go to the minimum over these blocks, dropping those that vanish on the way."""
        passes = 2  # the second removes the first one's rounding
        while self.blocks and passes:
            surplus = self._q.T @ self.residual - self._solve(self._charges, transposed=True)
            step = self._solve(surplus)
            if (self._heights + step <= 0).any():
                change = self._q @ surplus
                self.residual = self.residual - self._advance_until_one_vanishes(step) * change
                passes = 2
            else:
                self._heights = self._heights + step
                self.residual = self._free.project(self.residual - self._q @ surplus)
                passes -= 1

    def admit(self, block: Block, column: Array, charge: float) -> None:
        size, column = float(np.linalg.norm(column)), self._free.project(column)
        inside, outside = self._split(column)
        height = 0.0
        if np.linalg.norm(outside) <= DEPENDENT * size:
            # The others can do this block's work, but at a higher cost: trade one of them for it.
            trade = -self._solve(inside) if self.blocks else inside
            trade[np.abs(trade) * self._sizes <= 1e3 * DEPENDENT * size] = 0.0
            if not (trade < 0).any() or charge + self._charges @ trade >= 0:
                return
            height = self._advance_until_one_vanishes(trade)
            inside, outside = self._split(column)
        length = np.linalg.norm(outside)
        self._q = np.column_stack([self._q, outside / length])
        grown = np.zeros((len(inside) + 1,) * 2, order="F")
        grown[:-1, :-1], grown[:-1, -1], grown[-1, -1] = self._r, inside, length
        self._r = grown
        self.blocks.append(block)
        self._heights = np.append(self._heights, height)
        self._charges = np.append(self._charges, charge)
        self._sizes = np.append(self._sizes, size)

    def _advance_until_one_vanishes(self, direction: Array) -> float:
        room = np.full(len(direction), np.inf)
        np.divide(self._heights, -direction, out=room, where=direction < 0)
        room[(self._heights == 0) & (direction == 0)] = 0.0
        first = int(np.argmin(room))
        self._heights = np.maximum(self._heights + room[first] * direction, 0.0)
        self._drop(first)
        return float(room[first])

    def _drop(self, index: int) -> None:
        del self.blocks[index]
        kept = np.arange(len(self._heights)) != index
        self._heights, self._charges = self._heights[kept], self._charges[kept]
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
