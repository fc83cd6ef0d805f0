"""D = [α · difference matrix; I]: few jumps, and zero wherever possible."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy import sparse

from sparse_ilc.controller.learning.arguments import Array
from sparse_ilc.controller.learning.blocks import Block
from sparse_ilc.controller.learning.penalties.base import Mask, Penalty, difference_matrix


class SparseFused(Penalty):
    """Its blocks are pulses of any length: each pays for its area and for its edges."""

    def __init__(self, samples: int, axes: int, jump_weight: float) -> None:
        rows = [jump_weight * difference_matrix(samples), sparse.eye_array(samples)]
        super().__init__(samples, axes, sparse.vstack(rows))
        self._jump_weight = jump_weight
        # cost(block) = _closing[stop] − _opening[start]; the end of the trial is a free edge.
        edges = np.arange(samples + 1.0)
        self._opening = edges[:-1, None] - jump_weight
        self._closing = (edges + jump_weight * (edges < samples))[1:, None]

    def cost(self, block: Block) -> float:
        edges = 1 + (block.stop < self.samples)
        return block.stop - block.start + self._jump_weight * edges

    def lam_max(self, correlation: Array) -> float:
        """As for lasso, so that `jump_weight` does not move λ."""
        return float(np.abs(correlation).max())

    def strongest_block(self, pull: Array) -> tuple[Block, float]:
        # Dinkelbach's iteration: the block that maximises pullᵀblock − ratio · cost has a higher
        # ratio, unless `ratio` is the highest already.
        signed = np.hstack([pull, -pull])
        through = np.cumsum(signed, axis=0)
        before = np.vstack([np.zeros(2 * self.axes), through[:-1]])
        best, ratio = Block(0, 0, 1), 0.0
        while True:
            opening = before - ratio * self._opening
            gain = through - ratio * self._closing - np.minimum.accumulate(opening)
            last, column = divmod(int(np.argmax(gain)), 2 * self.axes)
            start = int(np.argmin(opening[: last + 1, column]))
            block = Block(column % self.axes, start, last + 1, 1 if column < self.axes else -1)
            found = float(signed[start : last + 1, column].sum()) / self.cost(block)
            if not found > ratio:
                return best, ratio
            best, ratio = block, found

    def decompose(self, command: Array, live: Mask) -> dict[Block, float]:
        jumps, nonzero = live[: self.samples], live[self.samples :]
        blocks = {}
        for axis in range(self.axes):
            edges = [*np.flatnonzero(jumps[:, axis]).tolist(), self.samples]
            levels = [
                command[start:stop, axis].mean() if nonzero[start:stop, axis].mean() > 0.5 else 0.0
                for start, stop in pairwise(edges)
            ]
            for sign in (1, -1):
                for start, stop, height in _layers(edges, [max(sign * v, 0.0) for v in levels]):
                    blocks[Block(axis, start, stop, sign)] = height
        return blocks


def _layers(edges: list[int], levels: list[float]) -> Iterator[tuple[int, int, float]]:
    """Cut a non-negative staircase into horizontal slabs: start, stop and thickness of each."""
    rising = [(0, 0.0)]  # where each open slab starts, and its top
    for edge, level in zip(edges, [*levels, 0.0], strict=True):
        start = edge
        while rising[-1][1] > level:
            start, top = rising.pop()
            yield start, edge, top - max(level, rising[-1][1])
        if level > rising[-1][1]:
            rising.append((start, level))
