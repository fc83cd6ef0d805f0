"""The columns of the synthesis Ψ. Within a band they are cyclic shifts of one another."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sparse_ilc.controller.learning.penalties.wavelet import Transform
from sparse_ilc.controller.validation import Array, Indices, Mask


class Atoms:
    """`first` and `last` are the first and the last block of `span` samples that an atom touches.

    An atom that wraps around the end of the trial touches both the first block and the last.
    """

    def __init__(self, transform: Transform, span: int) -> None:
        edges, length, samples = np.array(transform.band_edges), transform.length, transform.samples
        sizes, bands = np.diff(edges), len(edges) - 1
        units = np.zeros((length, bands))
        units[edges[:-1], np.arange(bands)] = 1.0
        shapes = transform.periodic(units).T
        self._span, self._length = span, length
        self._shapes: Array = np.hstack([shapes, shapes[:, :span]])
        self._band = band = np.repeat(np.arange(bands), sizes)
        self._shift = (np.arange(length) - edges[band]) * (length // sizes)[band]

        starts, widths = np.array([_cyclic_support(shape) for shape in shapes]).T
        start = (starts[band] + self._shift) % length
        end = start + widths[band] - 1
        self.first: Indices = np.where(end >= length, 0, np.minimum(start, samples - 1)) // span
        end = np.where((start >= samples) & (end >= length), end - length, end)
        self.last: Indices = np.minimum(end, samples - 1) // span
        self.wraps = (end >= length) & (start < samples)
        self._before_wrap, self._after_wrap = start // span, (end - length) // span

    def touch(self, atoms: Indices, block: int) -> Mask:
        """Which of `atoms` are not zero in a block between their first and their last."""
        in_gap = (self._after_wrap[atoms] < block) & (block < self._before_wrap[atoms])
        return np.asarray(~(self.wraps[atoms] & in_gap))

    def within(self, atoms: Indices, block: int) -> Array:
        """`(atoms, span)`: their samples in one block."""
        windows = sliding_window_view(self._shapes, self._span, axis=1)
        starts = (block * self._span - self._shift[atoms]) % self._length
        return np.asarray(windows[self._band[atoms], starts])


def _cyclic_support(shape: Array) -> tuple[int, int]:
    """The start and the width of the shortest cyclic interval that holds all non-zeros."""
    used = np.flatnonzero(shape)
    gaps = np.diff(used, prepend=used[-1] - len(shape))
    widest = int(np.argmax(gaps))
    return int(used[widest]), len(shape) + 1 - int(gaps[widest])
