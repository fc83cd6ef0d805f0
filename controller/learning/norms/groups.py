"""The group-lasso norm, Σ ‖weights · v‖₂ over rows: a sample is zero on all axes together."""

import numpy as np

from sparse_ilc.controller.learning.norms.base import Norm
from sparse_ilc.controller.learning.norms.blocks import Block
from sparse_ilc.controller.validation import Array


class Groups(Norm):
    def terms(self, v: Array) -> Array:
        return _lengths(v.reshape(self.weights.shape) * self.weights)

    def dual(self, neg_gradient: Array) -> float:
        return float(_lengths(neg_gradient.reshape(self.weights.shape) / self.weights).max())

    def thresholded(self, v: Array, threshold: Array) -> Array:
        rows = v.reshape(self.weights.shape)
        kept = (np.abs(rows) > threshold.reshape(rows.shape)).any(axis=1, keepdims=True)
        return np.where(kept, rows, 0.0).ravel()

    def support(self, v: Array) -> list[Block]:
        in_use = np.broadcast_to(self.terms(v) > 0, self.weights.shape)
        return [Block(index) for index in np.flatnonzero(in_use).tolist()]


def _lengths(rows: Array) -> Array:
    return np.asarray(np.linalg.norm(rows, axis=1, keepdims=True))
