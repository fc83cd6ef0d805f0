"""What the solver needs to know about a penalty ‖D x‖₁."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sparse_ilc.controller.learning.arguments import Array
from sparse_ilc.controller.learning.blocks import Block, nonzero_stretches

Mask = NDArray[np.bool_]


class Penalty(ABC):
    """A norm on `(samples, axes)` commands whose unit ball has blocks for corners.

    So ‖D x‖₁ is the least Σ height · cost(block) over all ways to write x as a sum of blocks
    with positive heights, and the dual norm of g is the largest gᵀblock / cost(block).
    """

    def __init__(self, samples: int, axes: int, matrix: sparse.sparray) -> None:
        """`matrix` is D for one axis; every axis is charged alike."""
        self.samples, self.axes = samples, axes
        self.matrix = sparse.kron(matrix, sparse.eye_array(axes), format="csr")

    @abstractmethod
    def cost(self, block: Block) -> float:
        """‖D block‖₁."""

    @abstractmethod
    def strongest_block(self, pull: Array) -> tuple[Block, float]:
        """The block with the largest pullᵀblock / cost, and that ratio: the dual norm of `pull`."""

    @abstractmethod
    def decompose(self, command: Array, live: Mask) -> dict[Block, float]:
        """Blocks and heights near `command`, taking D x for zero wherever `live` is false.

        `live` has a row for each row of one axis's D, and a column for each axis.
        """

    def lam_max(self, correlation: Array) -> float:
        """The unit of `lam_relative`: the least λ at which the first command is zero."""
        return self.strongest_block(correlation)[1]

    def free_stretches(self, command: Array) -> list[Block]:
        """The parts of `command` whose heights debiasing may change."""
        return nonzero_stretches(command)


def difference_matrix(samples: int) -> sparse.sparray:
    """Square: its first row charges the step from rest."""
    return sparse.eye_array(samples) - sparse.eye_array(samples, k=-1)


def peak(values: Array) -> tuple[int, int, int]:
    """Sample, axis and sign of the largest magnitude."""
    sample, axis = divmod(int(np.argmax(np.abs(values))), values.shape[1])
    return sample, axis, sign_of(values[sample, axis])


def sign_of(value: float) -> int:
    return 1 if value >= 0 else -1
