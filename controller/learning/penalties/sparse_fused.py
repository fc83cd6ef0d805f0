"""D = [α · difference matrix; I]: few jumps, and zero wherever possible."""

import numpy as np
from scipy import sparse

from sparse_ilc.controller.learning.norms.base import Norm
from sparse_ilc.controller.learning.norms.l1 import L1
from sparse_ilc.controller.learning.norms.pulses import Pulses
from sparse_ilc.controller.learning.options import Options
from sparse_ilc.controller.learning.penalties.base import Penalty, difference_matrix
from sparse_ilc.controller.learning.penalties.lasso import Lasso
from sparse_ilc.controller.learning.penalties.user_matrix import UserMatrix
from sparse_ilc.controller.validation import Array, non_negative


def jump_weight_of(options: Options) -> float:
    return non_negative(options.get("jump_weight", 1.0), "jump_weight")


def sparse_fused_penalty(samples: int, axes: int, options: Options) -> Penalty:
    if not (jump_weight := jump_weight_of(options)):
        return Lasso(samples, axes)
    if options.get("group_axes"):
        return UserMatrix(samples, axes, stacked_matrix(samples, jump_weight))
    return SparseFused(samples, axes, jump_weight)


def stacked_matrix(samples: int, jump_weight: float = 1.0) -> sparse.csr_array:
    rows = [jump_weight * difference_matrix(samples), sparse.eye_array(samples)]
    return sparse.csr_array(sparse.vstack(rows))


class SparseFused(Lasso):
    """The coefficients are the samples, under a norm that also penalises their jumps."""

    def __init__(self, samples: int, axes: int, jump_weight: float) -> None:
        super().__init__(samples, axes)
        self.matrix = self.for_each_axis(stacked_matrix(samples))
        self._row_weights = np.repeat([jump_weight, 1.0], samples)

    def norm(self, axis_weights: Array, *, grouped: bool = False) -> Norm:
        assert not grouped, "pulses have no groups; use UserMatrix on the stacked matrix"
        return Pulses(np.outer(self._row_weights, axis_weights))

    def coefficients(self, x: Array) -> Array:
        return x

    def lam_max(self, norm: Norm, correlation: Array) -> float:
        """As for lasso, so that `jump_weight` does not move λ."""
        return L1(np.split(norm.weights, 2)[1]).dual(correlation)
