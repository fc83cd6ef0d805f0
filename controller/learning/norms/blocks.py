"""Rectangular pulses of coefficients. Every sparse solution is a sum of a few of them."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from sparse_ilc.controller.validation import Array, Indices


class Block(NamedTuple):
    """`sign` (±1) on `length` entries of a flat vector, `stride` apart, and zero elsewhere."""

    first: int
    sign: int = 1
    length: int = 1
    stride: int = 1

    @property
    def entries(self) -> slice:
        return slice(self.first, self.first + self.length * self.stride, self.stride)


def superpose(heights: Mapping[Block, float], size: int) -> Array:
    """Σ height · block.

    Entries covered by the same blocks get the same additions in the same order, so constant
    segments are equal bit for bit. Entries that no block covers stay 0.0.
    """
    vector = np.zeros(size)
    for block, height in heights.items():
        vector[block.entries if block.length > 1 else block.first] += block.sign * height
    return vector


def block_columns(matrix: Array, blocks: Collection[Block]) -> Array:
    """matrix · block, one in each column."""
    columns = np.asfortranarray(matrix[:, [block.first for block in blocks]])
    for index, block in enumerate(blocks):
        if block.length > 1:
            columns[:, index] = matrix[:, block.entries].sum(axis=1)
    return columns * np.array([block.sign for block in blocks], dtype=np.float64)


def peaks(values: Array, floor: float) -> Indices:
    """The flat indices of the local maxima above `floor`, along the first axis."""
    is_peak = values > floor
    is_peak[1:] &= values[1:] > values[:-1]
    is_peak[:-1] &= values[:-1] >= values[1:]
    return is_peak.ravel().nonzero()[0]


def sign_of(value: float) -> int:
    return 1 if value >= 0 else -1
