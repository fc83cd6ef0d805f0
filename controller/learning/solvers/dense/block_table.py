"""The blocks that Newton's method works on, with their columns and their Gram matrix."""

import numpy as np

from sparse_ilc.controller.learning.norms.blocks import Block, block_columns, superpose
from sparse_ilc.controller.validation import Array, Indices

SPARE = 64  # slots that are allocated in advance


class BlockTable:
    """Each block has a slot: a row in `columns` (A · block), `rows` (G · block) and `gram`.

    `live` lists the slots in use. The others have a height of zero and are filled again, so a
    change of blocks copies no matrix.
    """

    def __init__(self, matrix: Array, limit_rows: Array) -> None:
        self._matrix, self._limit_rows = matrix, limit_rows
        self._blocks: dict[int, Block] = {}
        self.live: Indices = np.zeros(0, dtype=np.intp)
        self._stores = [np.zeros((0, len(matrix))), np.zeros((0, len(limit_rows)))]
        self._gram, self._numbers = np.zeros((0, 0)), np.zeros((3, 0))
        self._use(0)

    def blocks(self) -> list[Block]:
        return [self._blocks[slot] for slot in self.live.tolist()]

    def superposed(self) -> Array:
        heights = zip(self.blocks(), self.heights[self.live].tolist(), strict=True)
        return superpose(dict(heights), self._matrix.shape[1])

    def add(self, blocks: list[Block], weights: Array) -> Indices:
        """The slots of the new blocks. One with a weight of zero may have a negative height."""
        unused = np.ones(len(self.heights) + len(blocks), dtype=np.bool_)
        unused[self.live] = False
        slots = unused.nonzero()[0][: len(blocks)]
        self._use(max(len(self.heights), len(self.live) + len(blocks)))
        self._blocks.update(zip(slots.tolist(), blocks, strict=True))
        self.live = np.concatenate([self.live, slots])
        self.weights[slots], self.floor[slots] = weights, np.where(weights > 0, 0.0, -np.inf)
        self.columns[slots] = columns = block_columns(self._matrix, blocks).T
        if len(self._limit_rows):
            self.rows[slots] = block_columns(self._limit_rows, blocks).T
        self.gram[slots] = products = columns @ self.columns.T
        self.gram[:, slots] = products.T
        return slots

    def hessian(self, active: Indices, rho: float) -> Array:
        """Of the live blocks, with these limits active."""
        hessian: Array = self.gram[self.live].take(self.live, 1)
        if len(active):
            rows = self.rows.take(active, 1).take(self.live, 0)
            hessian += rho * (rows @ rows.T)
        return hessian

    def _use(self, count: int) -> None:
        if count > len(self._gram):
            used, slots = len(self._gram), 2 * count + SPARE
            stores = [np.zeros((slots, store.shape[1])) for store in self._stores]
            gram, numbers = np.zeros((slots, slots)), np.zeros((3, slots))
            for new, old in zip(stores, self._stores, strict=True):
                new[:used] = old
            gram[:used, :used], numbers[:, :used] = self._gram, self._numbers
            self._stores, self._gram, self._numbers = stores, gram, numbers
        self.columns, self.rows = (store[:count] for store in self._stores)
        self.gram = self._gram[:count, :count]
        self.heights, self.weights, self.floor = self._numbers[:, :count]
