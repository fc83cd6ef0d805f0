"""D = I: few non-zero samples."""

import numpy as np
from scipy import sparse

from sparse_ilc.controller.learning.arguments import Array
from sparse_ilc.controller.learning.blocks import Block
from sparse_ilc.controller.learning.penalties.base import Mask, Penalty, peak, sign_of


class Lasso(Penalty):
    """Its blocks are single samples."""

    def __init__(self, samples: int, axes: int) -> None:
        super().__init__(samples, axes, sparse.eye_array(samples))

    def cost(self, block: Block) -> float:
        return block.stop - block.start

    def strongest_block(self, pull: Array) -> tuple[Block, float]:
        sample, axis, sign = peak(pull)
        return Block(axis, sample, sample + 1, sign), float(abs(pull[sample, axis]))

    def decompose(self, command: Array, live: Mask) -> dict[Block, float]:
        return {
            Block(axis, sample, sample + 1, sign_of(command[sample, axis])): abs(
                command[sample, axis]
            )
            for sample, axis in np.argwhere(live).tolist()
        }

    def free_stretches(self, command: Array) -> list[Block]:
        return [Block(axis, sample, sample + 1) for sample, axis in np.argwhere(command).tolist()]
