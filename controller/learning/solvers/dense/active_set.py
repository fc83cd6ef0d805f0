"""The exact finish, by Lawson and Hanson's method over blocks.

    minimise ½‖b − F y − A Σ hᵢ blockᵢ − s‖² + Σ hᵢ charge(blockᵢ)

over free y, heights h ≥ 0, and slacks s ≥ 0 in some rows. Minimise over the working set, dropping
each block whose height reaches zero; then admit the block that the residual pulls on hardest.
The objective falls in every round, so no set comes twice.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from sparse_ilc.controller.learning.norms.blocks import Block, block_columns, superpose
from sparse_ilc.controller.learning.solvers.dense.free_columns import FreeColumns
from sparse_ilc.controller.learning.solvers.dense.working_set import WorkingSet
from sparse_ilc.controller.validation import Array, Indices

OPTIMALITY = 1e-10  # a block is admitted if its pull exceeds its charge by this share
SLACK_PULL = 1e-15  # a slack, if its row holds more than this share of the residual
ROUNDS_PER_UNKNOWN = 50
BATCH, MAX_BATCHES = 16, 8  # more slacks than this are admitted at once, by factorising anew


class Prices(Protocol):
    def charge(self, block: Block) -> float: ...

    def best_buy(self, pull: Array) -> tuple[Block, float]:
        """The block with the largest pullᵀblock / charge, and that ratio."""


class Finish(NamedTuple):
    blocks: Array  # Σ h · block
    free_step: Array  # y
    dual: Array  # the residual, accurate even where it is far smaller than b


@dataclass(frozen=True, eq=False)
class ActiveSet:
    """A slack is a block too, numbered after the columns of `matrix`."""

    matrix: Array
    free: FreeColumns
    slack_rows: Indices

    def finish(self, target: Array, prices: Prices | None, start: dict[Block, float]) -> Finish:
        """If rounding stops progress early, the point reached is left for the certificate to judge.

        Without `prices`, only y and the slacks move.
        """
        size = self.matrix.shape[1]
        working = self._restart(
            target, prices, start, target - self.matrix @ superpose(start, size)
        )
        for _ in range(MAX_BATCHES):
            if len(self._loose(working.residual)) <= BATCH:
                break
            working = self._restart(target, prices, working.heights, working.residual)
        for _ in range(ROUNDS_PER_UNKNOWN * (size + len(self.slack_rows))):
            if not any(
                self._admit(working, block, prices) for block in self._wanted(working, prices)
            ):
                break
        heights = working.heights
        reached = self._columns(heights) @ np.array(list(heights.values()))
        blocks = superpose(heights, size + len(self.slack_rows))[:size]
        return Finish(blocks, self.free.step(target - reached), working.residual)

    def _restart(
        self, target: Array, prices: Prices | None, start: dict[Block, float], residual: Array
    ) -> WorkingSet:
        """With a slack in every row that has room."""
        heights = self._loose(residual) | start
        columns, charges = self._columns(heights), self._charges(heights, prices)
        working = WorkingSet(columns, charges, heights, target, self.free)
        working.minimise()
        return working

    def _loose(self, residual: Array) -> dict[Block, float]:
        room, size = residual[self.slack_rows], self.matrix.shape[1]
        loose = np.flatnonzero(room > SLACK_PULL * np.linalg.norm(residual)).tolist()
        return {Block(size + index): room[index] for index in loose}

    def _wanted(self, working: WorkingSet, prices: Prices | None) -> list[Block]:
        residual = working.residual
        loose = self._loose(residual)
        wanted = [max(loose, key=loose.__getitem__)] if loose else []
        if prices:
            block, ratio = prices.best_buy(self.matrix.T @ residual)
            wanted += [block] if ratio > 1 + OPTIMALITY else []
        return wanted

    def _admit(self, working: WorkingSet, block: Block, prices: Prices | None) -> bool:
        if block in working.blocks:
            return False
        working.admit(block, self._columns([block])[:, 0], self._charges([block], prices)[0])
        working.minimise()
        return block in working.blocks

    def _columns(self, blocks: Collection[Block]) -> Array:
        rows, size = self.matrix.shape
        if not len(self.slack_rows):
            return block_columns(self.matrix, blocks)
        slacks = np.array([block.first - size for block in blocks], dtype=np.intp)
        columns = np.zeros((rows, len(blocks)), order="F")
        columns[:, slacks < 0] = block_columns(self.matrix, [b for b in blocks if b.first < size])
        columns[self.slack_rows[slacks[slacks >= 0]], slacks >= 0] = 1.0
        return columns

    def _charges(self, blocks: Collection[Block], prices: Prices | None) -> Array:
        size = self.matrix.shape[1]
        return np.array([prices.charge(b) if prices and b.first < size else 0.0 for b in blocks])
