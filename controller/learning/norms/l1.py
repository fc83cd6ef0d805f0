"""The ℓ1 norm, Σ weight · |v|, which gives few non-zero coefficients."""

import numpy as np

from sparse_ilc.controller.learning.norms.base import BlockNorm
from sparse_ilc.controller.learning.norms.blocks import Block, peaks, sign_of
from sparse_ilc.controller.validation import Array, Mask


class L1(BlockNorm):
    """Its blocks are single coefficients."""

    def terms(self, v: Array) -> Array:
        return self.weights * np.abs(v).reshape(self.weights.shape)

    def cost(self, block: Block) -> float:
        return float(self.weights.flat[block.first])

    def most_violating(self, neg_gradient: Array) -> tuple[Block, float]:
        ratios = np.abs(neg_gradient) / self.weights.ravel()
        index = int(np.argmax(ratios))
        return Block(index, sign_of(neg_gradient[index])), float(ratios[index])

    def violating(self, neg_gradient: Array, ratio: float) -> list[Block]:
        ratios = neg_gradient.reshape(self.weights.shape) / self.weights
        return [Block(k, sign) for sign in (1, -1) for k in peaks(sign * ratios, ratio).tolist()]

    def decompose(self, v: Array, nonzero: Mask | None = None) -> dict[Block, float]:
        kept = np.flatnonzero(v if nonzero is None else v * nonzero).tolist()
        return {Block(index, sign_of(v[index])): abs(v[index]) for index in kept}

    def support(self, v: Array) -> list[Block]:
        return [Block(index) for index in np.flatnonzero(v).tolist()]
