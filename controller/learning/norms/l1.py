"""The ℓ1 norm, Σ weight · |v|, which gives few non-zero coefficients."""

import numpy as np

from sparse_ilc.controller.learning.norms.base import BlockNorm
from sparse_ilc.controller.learning.norms.blocks import Block, peaks, sign_of
from sparse_ilc.controller.validation import Array, Indices, Mask


class L1(BlockNorm):
    """Its blocks are single coefficients."""

    def terms(self, v: Array) -> Array:
        return self.weights * np.abs(v).reshape(self.weights.shape)

    def cost(self, block: Block) -> float:
        return float(self.weights.item(block.first))

    def most_violating(self, neg_gradient: Array) -> tuple[Block, float]:
        ratios = np.abs(neg_gradient) / self.weights.ravel()
        index = int(np.argmax(ratios))
        return Block(index, sign_of(neg_gradient[index])), float(ratios[index])

    def violating(self, neg_gradient: Array, ratio: float) -> list[Block]:
        ratios = neg_gradient.reshape(self.weights.shape) / self.weights
        return _signed(peaks(np.abs(ratios), ratio), neg_gradient)

    def decompose(self, v: Array, nonzero: Mask | None = None) -> dict[Block, float]:
        kept = np.flatnonzero(v if nonzero is None else v * nonzero)
        return dict(zip(_signed(kept, v), np.abs(v[kept]).tolist(), strict=True))

    def thresholded(self, v: Array, threshold: Array) -> Array:
        return np.where(np.abs(v) > threshold, v, 0.0)

    def support(self, v: Array) -> list[Block]:
        return [Block(index) for index in np.flatnonzero(v).tolist()]


def _signed(indices: Indices, values: Array) -> list[Block]:
    return list(map(Block, indices.tolist(), np.where(values[indices] < 0, -1, 1).tolist()))
