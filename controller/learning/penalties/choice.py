"""From a method's name to its penalty."""

import numpy as np

from sparse_ilc.controller.learning.options import Options
from sparse_ilc.controller.learning.penalties.base import Penalty
from sparse_ilc.controller.learning.penalties.lasso import Lasso
from sparse_ilc.controller.learning.penalties.sparse_fused import SparseFused, stacked_matrix
from sparse_ilc.controller.learning.penalties.trend import Trend
from sparse_ilc.controller.learning.penalties.user_matrix import UserMatrix
from sparse_ilc.controller.learning.penalties.wavelet import Wavelet
from sparse_ilc.controller.validation import Array, count, finite_array, non_negative

MAX_ORDER = 3


def penalty_for(method: str, samples: int, axes: int, options: Options) -> Penalty:
    jump_weight = jump_weight_of(options)
    match method:
        case "fused":
            return Trend(samples, axes, order=0)
        case "sparse-fused" if jump_weight and options.get("group_axes"):
            return UserMatrix(samples, axes, stacked_matrix(samples, jump_weight))
        case "sparse-fused" if jump_weight:
            return SparseFused(samples, axes, jump_weight)
        case "trend":
            return Trend(samples, axes, order_of(options))
        case "wavelet":
            name = str(options.get("wavelet", "db4"))
            return Wavelet(samples, axes, name, options.get("wavelet_levels"))
        case "generalised-lasso":
            if (matrix := options.get("D")) is None:
                raise ValueError("generalised-lasso needs D, the matrix of the penalty ‖D f‖₁")
            return UserMatrix(samples, axes, matrix)
    return Lasso(samples, axes)


def jump_weight_of(options: Options) -> float:
    return non_negative(options.get("jump_weight", 1.0), "jump_weight")


def order_of(options: Options) -> int:
    order = count(options.get("order", 1), "order")
    if order > MAX_ORDER:
        raise ValueError(f"order is {order}; choose 1, 2 or 3")
    return order


def axis_weights_of(options: Options, axes: int) -> Array:
    given = options.get("w_lam")
    weights = finite_array(1.0 if given is None else given, "w_lam")
    if weights.shape not in ((), (axes,)) or not (weights > 0).all():
        raise ValueError(
            f"w_lam must be a number above zero, or {axes} of them: one for each input"
        )
    return np.broadcast_to(weights, axes)
