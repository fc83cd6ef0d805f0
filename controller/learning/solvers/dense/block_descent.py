"""Least squares plus a block norm, or plus nothing, by the active-set method."""

from dataclasses import dataclass

import numpy as np

from sparse_ilc.controller.learning.norms.base import BlockNorm
from sparse_ilc.controller.learning.norms.blocks import Block
from sparse_ilc.controller.learning.solvers.dense.active_set import ActiveSet
from sparse_ilc.controller.learning.solvers.dense.free_columns import FreeColumns
from sparse_ilc.controller.validation import Array, Indices


@dataclass(frozen=True)
class _NormPrices:
    norm: BlockNorm
    lam: float

    def charge(self, block: Block) -> float:
        return self.lam * self.norm.cost(block)

    def best_buy(self, pull: Array) -> tuple[Block, float]:
        block, ratio = self.norm.strongest_block(pull)
        return block, ratio / self.lam


class BlockDescent:
    """The unknowns that `norm` does not reach, which come last, are free."""

    def __init__(
        self,
        matrix: Array,
        slack_rows: Indices,
        sizes: Array,
        norm: BlockNorm | None = None,
        lam: float = 0.0,
    ) -> None:
        self._prices = _NormPrices(norm, lam) if norm else None
        self._charged = norm.size if norm else 0
        self._free_matrix = matrix[:, self._charged :]
        free = FreeColumns(self._free_matrix, sizes[self._charged :])
        self._active_set = ActiveSet(matrix[:, : self._charged], free, slack_rows)

    def __call__(self, target: Array, start: Array) -> tuple[Array, Array]:
        charged, free = np.split(start, [self._charged])
        blocks = self._prices.norm.decompose(charged) if self._prices else {}
        found = self._active_set.finish(target - self._free_matrix @ free, self._prices, blocks)
        return np.concatenate([found.blocks, free + found.free_step]), found.dual
