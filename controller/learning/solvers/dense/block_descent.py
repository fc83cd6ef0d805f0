"""Least squares, with or without a block norm as the penalty, by the active-set method."""

from dataclasses import dataclass

import numpy as np

from sparse_ilc.controller.learning.norms.base import BlockNorm
from sparse_ilc.controller.learning.norms.blocks import Block
from sparse_ilc.controller.learning.solvers.dense.active_set import ActiveSet
from sparse_ilc.controller.learning.solvers.dense.free_columns import FreeColumns
from sparse_ilc.controller.validation import Array, Indices


@dataclass(frozen=True)
class _ScaledNorm:
    norm: BlockNorm
    lam: float

    def weight(self, block: Block) -> float:
        return self.lam * self.norm.cost(block)

    def most_violating(self, neg_gradient: Array) -> tuple[Block, float]:
        block, ratio = self.norm.most_violating(neg_gradient)
        return block, ratio / self.lam


class BlockDescent:
    """The unknowns beyond `norm.size` are not penalised."""

    def __init__(
        self,
        matrix: Array,
        slack_rows: Indices,
        sizes: Array,
        norm: BlockNorm | None = None,
        lam: float = 0.0,
    ) -> None:
        self._penalty = _ScaledNorm(norm, lam) if norm else None
        self._penalised = norm.size if norm else 0
        self._free_matrix = matrix[:, self._penalised :]
        free = FreeColumns(self._free_matrix, sizes[self._penalised :])
        self._active_set = ActiveSet(matrix[:, : self._penalised], free, slack_rows)

    def __call__(self, target: Array, start: Array) -> tuple[Array, Array]:
        penalised, free = np.split(start, [self._penalised])
        blocks = self._penalty.norm.decompose(penalised) if self._penalty else {}
        found = self._active_set.solve(target - self._free_matrix @ free, self._penalty, blocks)
        return np.concatenate([found.blocks, free + found.free_step]), found.dual
