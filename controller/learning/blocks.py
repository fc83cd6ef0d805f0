"""Rectangular pulses, of which every sparse or piecewise constant command is a short sum."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sparse_ilc.controller.learning.arguments import Array


class Block(NamedTuple):
    """`sign` (±1) on samples `start` to `stop − 1` of one axis, and zero elsewhere."""

    axis: int
    start: int
    stop: int
    sign: int = 1


def superpose(blocks: Sequence[Block], heights: Array, shape: tuple[int, int]) -> Array:
    """Σ height · block, flattened.

    Samples under the same blocks get the same additions in the same order, so flat stretches are
    bit-equal; samples under none stay 0.0.
    """
    command = np.zeros(shape)
    for block, height in zip(blocks, heights, strict=True):
        command[block.start : block.stop, block.axis] += block.sign * height
    return command.ravel()


def block_matrix(blocks: Sequence[Block], shape: tuple[int, int]) -> Array:
    """One flattened block in each column."""
    matrix = np.zeros((*shape, len(blocks)))
    for column, block in enumerate(blocks):
        matrix[block.start : block.stop, block.axis, column] = block.sign
    return matrix.reshape(shape[0] * shape[1], len(blocks))


def nonzero_stretches(command: Array) -> list[Block]:
    """The longest runs of one non-zero value in a `(samples, axes)` command."""
    stretches = []
    for axis, values in enumerate(command.T):
        edges = [*np.flatnonzero(np.diff(values, prepend=0.0)).tolist(), len(values)]
        stretches += [Block(axis, start, stop) for start, stop in pairwise(edges) if values[start]]
    return stretches
