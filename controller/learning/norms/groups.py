"""Σ ‖weights · v‖₂ over rows: at each instant, all axes are zero or none need be."""

import numpy as np

from sparse_ilc.controller.learning.norms.base import Norm
from sparse_ilc.controller.learning.norms.blocks import Block
from sparse_ilc.controller.validation import Array


class Groups(Norm):
    def terms(self, v: Array) -> Array:
        return _lengths(v.reshape(self.weights.shape) * self.weights)

    def dual(self, pull: Array) -> float:
        return float(_lengths(pull.reshape(self.weights.shape) / self.weights).max())

    def without_dust(self, v: Array, least: Array) -> Array:
        rows = v.reshape(self.weights.shape)
        kept = (np.abs(rows) > least.reshape(rows.shape)).any(axis=1, keepdims=True)
        return np.where(kept, rows, 0.0).ravel()

    def support(self, v: Array) -> list[Block]:
        in_use = np.broadcast_to(self.terms(v) > 0, self.weights.shape)
        return [Block(index) for index in np.flatnonzero(in_use).tolist()]


def _lengths(rows: Array) -> Array:
    return np.asarray(np.linalg.norm(rows, axis=1, keepdims=True))
