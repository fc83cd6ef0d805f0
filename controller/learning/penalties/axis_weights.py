"""The keyword `w_lam`: the weight of the penalty on each axis."""

import numpy as np

from sparse_ilc.controller.learning.options import Options
from sparse_ilc.controller.validation import Array, finite_array


def axis_weights_of(options: Options, axes: int) -> Array:
    given = options.get("w_lam")
    weights = finite_array(1.0 if given is None else given, "w_lam")
    if weights.shape not in ((), (axes,)) or not (weights > 0).all():
        raise ValueError(
            f"w_lam must be a number above zero, or {axes} of them: one for each input"
        )
    return np.broadcast_to(weights, axes)
