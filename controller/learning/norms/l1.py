"""Σ weight · |v|: few non-zero coefficients."""

import numpy as np

from sparse_ilc.controller.learning.norms.base import BlockNorm
from sparse_ilc.controller.learning.norms.blocks import Block, sign_of
from sparse_ilc.controller.validation import Array, Mask


class L1(BlockNorm):
    """Its blocks are single coefficients."""

    def terms(self, v: Array) -> Array:
        return self.weights * np.abs(v).reshape(self.weights.shape)

    def cost(self, block: Block) -> float:
        return float(self.weights.flat[block.first])

    def strongest_block(self, pull: Array) -> tuple[Block, float]:
        ratios = np.abs(pull) / self.weights.ravel()
        index = int(np.argmax(ratios))
        return Block(index, sign_of(pull[index])), float(ratios[index])

    def decompose(self, v: Array, live: Mask | None = None) -> dict[Block, float]:
        kept = np.flatnonzero(v if live is None else v * live).tolist()
        return {Block(index, sign_of(v[index])): abs(v[index]) for index in kept}

    def support(self, v: Array) -> list[Block]:
        return [Block(index) for index in np.flatnonzero(v).tolist()]
