"""The blocks that Newton's method works on, with their columns and their Gram matrix."""

from functools import cached_property
from itertools import chain

import numpy as np

from sparse_ilc.controller.learning.norms.blocks import Block, superpose
from sparse_ilc.controller.validation import Array, Indices

SPARE = 32  # slots that are allocated in advance


class BlockEffects:
    """A · block followed by G · block, for many blocks at once. It lasts from trial to trial."""

    def __init__(self, matrix: Array, limit_rows: Array, axes: int) -> None:
        self.matrix, self.limit_rows, self._axes = matrix, limit_rows, axes
        self._singles = np.empty((matrix.shape[1], len(matrix) + len(limit_rows)))
        self._singles[:, : len(matrix)], self._singles[:, len(matrix) :] = matrix.T, limit_rows.T

    def of(self, blocks: list[Block]) -> Array:
        """One in each row."""
        numbers = np.fromiter(chain.from_iterable(blocks), np.intp, 4 * len(blocks))
        firsts, signs, lengths, _ = numbers.reshape(-1, 4).T
        effects: Array = self._singles[firsts]
        if len(long := (lengths > 1).nonzero()[0]):
            ends = firsts[long] + lengths[long] * self._axes
            effects[long] = self._running_sums[ends] - self._running_sums[firsts[long]]
        effects *= signs[:, None]
        return effects

    def transposed_times(self, residual: Array, multipliers: Array) -> Array:
        """Aᵀ residual − Gᵀ multipliers."""
        active = multipliers.nonzero()[0]
        return residual @ self.matrix - multipliers[active] @ self.limit_rows[active]

    @cached_property
    def _running_sums(self) -> Array:
        """Row k sums the earlier coefficients of k's axis, so a pulse's length costs no time."""
        sums = np.zeros((len(self._singles) + self._axes, self._singles.shape[1]))
        for index, single in enumerate(self._singles):
            np.add(sums[index], single, out=sums[index + self._axes])
        return sums


class BlockTable:
    """Each block has a slot: a row in `columns` (A · block), `rows` (G · block) and `gram`.

    `live` lists the slots in use. The others have a height of zero and are filled again, so a
    change of blocks copies no matrix.
    """

    def __init__(self, effects: BlockEffects) -> None:
        self._effects = effects
        self._blocks: dict[int, Block] = {}
        self._slots: dict[Block, int] = {}  # where each block was last put
        self.live: Indices = np.zeros(0, dtype=np.intp)
        self._store = np.zeros((0, len(effects.matrix) + len(effects.limit_rows)))
        self._gram, self._numbers = np.zeros((0, 0)), np.zeros((3, 0))
        self._use(0)

    def __contains__(self, block: Block) -> bool:
        slot = self._slots.get(block)
        return slot is not None and self._blocks[slot] == block and self.heights[slot] != 0

    def superposed(self) -> Array:
        heights = {self._blocks[slot]: self.heights[slot] for slot in self.live.tolist()}
        return superpose(heights, self._effects.matrix.shape[1])

    def add(self, blocks: list[Block], weights: Array) -> None:
        """With heights of zero. A block with a weight of zero may take a negative height."""
        unused = np.ones(len(self.heights) + len(blocks), dtype=np.bool_)
        unused[self.live] = False
        slots = unused.nonzero()[0][: len(blocks)]
        self.live = np.concatenate([self.live, slots])
        if len(self.live) > len(self.heights):
            self._use(len(self.live))
        self._blocks.update(zip(slots.tolist(), blocks, strict=True))
        self._slots.update(zip(blocks, slots.tolist(), strict=True))
        self.weights[slots], self.floor[slots] = weights, np.where(weights > 0, 0.0, -np.inf)
        self._store[slots] = effects = self._effects.of(blocks)
        self.gram[slots] = products = effects[:, : self.columns.shape[1]] @ self.columns.T
        self.gram[:, slots] = products.T

    def hessian(self, active: Indices, rho: float) -> Array:
        """Of the live blocks, with these limits active."""
        hessian: Array = self.gram[self.live].take(self.live, 1)
        if len(active):
            rows = self.rows[:, active][self.live]
            hessian += rho * (rows @ rows.T)
        return hessian

    def _use(self, count: int) -> None:
        if count > len(self._gram):
            used, slots = len(self._gram), count + max(count // 2, SPARE)
            store, gram = np.empty((slots, self._store.shape[1])), np.empty((slots, slots))
            numbers = np.zeros((3, slots))
            store[:used], gram[:used, :used] = self._store, self._gram
            numbers[:, :used] = self._numbers
            self._store, self._gram, self._numbers = store, gram, numbers
        rows = len(self._effects.matrix)
        self.columns, self.rows = self._store[:count, :rows], self._store[:count, rows:]
        self.gram = self._gram[:count, :count]
        self.heights, self.weights, self.floor = self._numbers[:, :count]
