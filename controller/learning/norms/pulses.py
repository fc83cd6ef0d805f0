"""The sparse fused norm, Σ weight · |jump| + Σ weight · |v|: few jumps, and zero where possible.

Its dual norm is a maximum of ratios over all pulses. Dinkelbach's iteration reduces that to a few
maximum-subarray problems, each of which takes linear time (W. Dinkelbach, "On nonlinear fractional
programming", 1967).
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np

from sparse_ilc.controller.learning.norms.base import BlockNorm
from sparse_ilc.controller.learning.norms.blocks import Block, peaks
from sparse_ilc.controller.validation import Array, Mask


class Pulses(BlockNorm):
    """Its blocks are pulses of any length. A pulse is penalised for its area and its two edges.

    The weights of the jumps, counted from rest, are stacked on those of the samples.
    """

    @property
    def size(self) -> int:
        return self.weights.size // 2

    def terms(self, v: Array) -> Array:
        levels = v.reshape(-1, self._axes)
        return self.weights * np.abs(np.vstack([np.diff(levels, axis=0, prepend=0.0), levels]))

    def cost(self, block: Block) -> float:
        edges, areas = self._edges_and_areas
        entries = block.entries
        closing = edges.item(entries.stop) if entries.stop < len(edges) else 0.0  # none at the end
        return float(edges.item(block.first) + np.add.reduce(areas[entries]) + closing)

    def most_violating(self, neg_gradient: Array) -> tuple[Block, float]:
        # The block that maximises neg_gradientᵀblock − ratio · cost has a higher ratio, unless
        # `ratio` is already the highest.
        axes, (opening_cost, closing_cost) = self._axes, self._running_costs
        signed = np.hstack([neg_gradient.reshape(-1, axes), -neg_gradient.reshape(-1, axes)])
        cumulative = np.cumsum(signed, axis=0)
        before = np.vstack([np.zeros(2 * axes), cumulative[:-1]])
        best, ratio = self._pulse(0, 0, 1), 0.0
        while True:
            opening = before - ratio * opening_cost
            gain = cumulative - ratio * closing_cost - np.minimum.accumulate(opening)
            last, column = divmod(int(np.argmax(gain)), 2 * axes)
            start = int(np.argmin(opening[: last + 1, column]))
            block = self._pulse(column % axes, start, last + 1, 1 if column < axes else -1)
            found = float(signed[start : last + 1, column].sum()) / self.cost(block)
            if not found > ratio:
                return best, ratio
            best, ratio = block, found

    def violating(self, neg_gradient: Array, ratio: float) -> list[Block]:
        axes, (opening_cost, closing_cost) = self._axes, self._running_costs
        signed = np.hstack([neg_gradient.reshape(-1, axes), -neg_gradient.reshape(-1, axes)])
        cumulative = np.cumsum(signed, axis=0)
        opening = cumulative - signed - ratio * opening_cost
        lowest = np.minimum.accumulate(opening)
        samples = np.arange(len(signed))[:, None]
        starts = np.maximum.accumulate(np.where(opening == lowest, samples, 0))
        ends = peaks(cumulative - ratio * closing_cost - lowest, 0.0)
        blocks = []
        for end, start in zip(ends.tolist(), starts.flat[ends].tolist(), strict=True):
            last, column = divmod(end, 2 * axes)
            blocks.append(self._pulse(column % axes, start, last + 1, 1 if column < axes else -1))
        return blocks

    def decompose(self, v: Array, nonzero: Mask | None = None) -> dict[Block, float]:
        marks = self.terms(v) > 0 if nonzero is None else nonzero
        jumps, used = marks.reshape(2, -1, self._axes)
        blocks = {}
        for axis, values in enumerate(v.reshape(-1, self._axes).T):
            edges = [*np.flatnonzero(jumps[:, axis]).tolist(), len(values)]
            if len(edges) == 1:
                continue
            sums = np.add.reduceat([values, used[:, axis]], edges[:-1], axis=1)
            means, in_use = sums / np.diff(edges)
            levels = np.where(in_use > 0.5, means, 0.0).tolist()
            for sign in (1, -1):
                for start, stop, height in _layers(edges, [max(sign * v, 0.0) for v in levels]):
                    blocks[self._pulse(axis, start, stop, sign)] = height
        return blocks

    def support(self, v: Array) -> list[Block]:
        """The longest runs of one non-zero value."""
        runs = []
        for axis, values in enumerate(v.reshape(-1, self._axes).T):
            edges = [*np.flatnonzero(np.diff(values, prepend=0.0)).tolist(), len(values)]
            runs += [self._pulse(axis, *span) for span in pairwise(edges) if values[span[0]]]
        return runs

    @property
    def _axes(self) -> int:
        return int(self.weights.shape[1])

    @cached_property
    def _edges_and_areas(self) -> tuple[Array, ...]:
        return tuple(self.weights.reshape(2, -1))

    @cached_property
    def _running_costs(self) -> tuple[Array, Array]:
        """cost(block) = closing[its last sample] − opening[its first], once for each sign."""
        edges, areas = np.split(np.tile(self.weights, 2), 2)
        cumulative = np.cumsum(areas, axis=0)
        return cumulative - areas - edges, cumulative + np.pad(edges[1:], ((0, 1), (0, 0)))

    def _pulse(self, axis: int, start: int, stop: int, sign: int = 1) -> Block:
        return Block(start * self._axes + axis, sign, stop - start, self._axes)


def _layers(edges: list[int], levels: list[float]) -> Iterator[tuple[int, int, float]]:
    """Cut a non-negative staircase into horizontal layers: start, stop and height of each."""
    stack = [(0, 0.0)]  # where each open layer starts, and its top
    for edge, level in zip(edges, [*levels, 0.0], strict=True):
        start = edge
        while stack[-1][1] > level:
            start, top = stack.pop()
            yield start, edge, top - max(level, stack[-1][1])
        if level > stack[-1][1]:
            stack.append((start, level))
