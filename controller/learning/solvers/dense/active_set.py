"""The active-set method that makes the dense path's result exact.

    minimise ½‖b − F y − A Σ hᵢ blockᵢ − s‖² + Σ hᵢ weight(blockᵢ)

over free y, heights h ≥ 0, and slacks s ≥ 0 in some rows. Each iteration minimises over the working
set, drops every block whose height reaches zero, and then adds the block that violates the
optimality conditions most. The objective falls in every iteration, so no working set repeats.

This is the NNLS algorithm of C. L. Lawson and R. J. Hanson, "Solving Least Squares Problems"
(1974), with a linear term added and with blocks in place of single variables.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from sparse_ilc.controller.learning.norms.blocks import Block, block_columns, superpose
from sparse_ilc.controller.learning.solvers.dense.free_columns import FreeColumns
from sparse_ilc.controller.learning.solvers.dense.working_set import WorkingSet
from sparse_ilc.controller.validation import Array, Indices

OPTIMALITY = 1e-10  # a block is added if its negative gradient exceeds its weight by this fraction
SLACK_TOLERANCE = 1e-15  # a slack is added if its row has more than this fraction of the residual
ROUNDS_PER_UNKNOWN = 50
BATCH, MAX_BATCHES = 16, 8  # more slacks than this are added at once, by refactorising


class BlockPenalty(Protocol):
    def weight(self, block: Block) -> float: ...

    def most_violating(self, neg_gradient: Array) -> tuple[Block, float]:
        """The block with the largest neg_gradientᵀblock / weight, and that ratio."""


class ActiveSetResult(NamedTuple):
    blocks: Array  # Σ h · block
    free_step: Array  # y
    dual: Array  # the residual, accurate even where it is far smaller than b


@dataclass(frozen=True, eq=False)
class ActiveSet:
    """A slack is a block too, numbered after the columns of `matrix`."""

    matrix: Array
    free: FreeColumns
    slack_rows: Indices

    def solve(
        self, target: Array, penalty: BlockPenalty | None, start: dict[Block, float]
    ) -> ActiveSetResult:
        """If rounding stops progress early, this returns the point reached, uncertified.

        Without `penalty`, only y and the slacks change.
        """
        size = self.matrix.shape[1]
        working = self._restart(
            target, penalty, start, target - self.matrix @ superpose(start, size)
        )
        for _ in range(MAX_BATCHES):
            if len(self._positive_slacks(working.residual)) <= BATCH:
                break
            working = self._restart(target, penalty, working.heights, working.residual)
        for _ in range(ROUNDS_PER_UNKNOWN * (size + len(self.slack_rows))):
            if not any(
                self._add(working, block, penalty) for block in self._violators(working, penalty)
            ):
                break
        heights = working.heights
        fitted = self._columns(heights) @ np.array(list(heights.values()))
        blocks = superpose(heights, size + len(self.slack_rows))[:size]
        return ActiveSetResult(blocks, self.free.step(target - fitted), working.residual)

    def _restart(
        self,
        target: Array,
        penalty: BlockPenalty | None,
        start: dict[Block, float],
        residual: Array,
    ) -> WorkingSet:
        """A new working set, with a slack in every row whose residual is positive."""
        heights = self._positive_slacks(residual) | start
        columns, weights = self._columns(heights), self._weights(heights, penalty)
        working = WorkingSet(columns, weights, heights, target, self.free)
        working.minimise()
        return working

    def _positive_slacks(self, residual: Array) -> dict[Block, float]:
        slacks, size = residual[self.slack_rows], self.matrix.shape[1]
        positive = np.flatnonzero(slacks > SLACK_TOLERANCE * np.linalg.norm(residual)).tolist()
        return {Block(size + index): slacks[index] for index in positive}

    def _violators(self, working: WorkingSet, penalty: BlockPenalty | None) -> list[Block]:
        residual = working.residual
        positive = self._positive_slacks(residual)
        violators = [max(positive, key=positive.__getitem__)] if positive else []
        if penalty:
            block, ratio = penalty.most_violating(self.matrix.T @ residual)
            violators += [block] if ratio > 1 + OPTIMALITY else []
        return violators

    def _add(self, working: WorkingSet, block: Block, penalty: BlockPenalty | None) -> bool:
        if block in working.blocks:
            return False
        working.add(block, self._columns([block])[:, 0], self._weights([block], penalty)[0])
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

    def _weights(self, blocks: Collection[Block], penalty: BlockPenalty | None) -> Array:
        size = self.matrix.shape[1]
        return np.array([penalty.weight(b) if penalty and b.first < size else 0.0 for b in blocks])
