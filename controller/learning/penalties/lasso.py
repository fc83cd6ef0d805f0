"""D = I: few non-zero samples."""

from scipy import sparse

from sparse_ilc.controller.learning.penalties.base import Penalty
from sparse_ilc.controller.validation import Array


class Lasso(Penalty):
    """The coefficients are the samples."""

    def __init__(self, samples: int, axes: int) -> None:
        super().__init__(sparse.eye_array(samples), axes)

    def times(self, matrix: Array) -> Array:
        return matrix

    def realise(self, v: Array) -> tuple[Array, Array]:
        return v, v
