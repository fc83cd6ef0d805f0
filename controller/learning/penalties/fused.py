"""D = the difference matrix: few jumps."""

import numpy as np

from sparse_ilc.controller.learning.arguments import Array
from sparse_ilc.controller.learning.blocks import Block
from sparse_ilc.controller.learning.penalties.base import (
    Mask,
    Penalty,
    difference_matrix,
    peak,
    sign_of,
)


class Fused(Penalty):
    """Its blocks are steps that last to the end of the trial."""

    def __init__(self, samples: int, axes: int) -> None:
        super().__init__(samples, axes, difference_matrix(samples))

    def cost(self, block: Block) -> float:
        return 1 + (block.stop < self.samples)

    def strongest_block(self, pull: Array) -> tuple[Block, float]:
        on_steps = np.cumsum(pull[::-1], axis=0)[::-1]  # D⁻ᵀ pull
        sample, axis, sign = peak(on_steps)
        return Block(axis, sample, self.samples, sign), float(abs(on_steps[sample, axis]))

    def decompose(self, command: Array, live: Mask) -> dict[Block, float]:
        jumps = np.diff(command, axis=0, prepend=0.0)
        return {
            Block(axis, sample, self.samples, sign_of(jumps[sample, axis])): abs(
                jumps[sample, axis]
            )
            for sample, axis in np.argwhere(live).tolist()
        }
