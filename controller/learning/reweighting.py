"""Weights on the terms of a norm, from a solution without them, so that large terms shrink less.

`size` is a term over `reweight_scale` times the largest term of the unweighted solution.
For "log" and "mcp" the weight is the slope of a concave penalty, so each round lowers the
non-convex criterion with that penalty; it ends at or near a local minimum of it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sparse_ilc.controller.validation import Array

DEFAULT_SCALE = 0.1
EXTREME = 1e4  # weights stay this near to 1, because the solvers need them finite and positive


class Reweighting(NamedTuple):
    weight: Callable[[Array], Array]
    rounds: int


REWEIGHTINGS = {
    "adaptive": Reweighting(lambda size: 1 / np.maximum(size, 1 / EXTREME), rounds=1),
    "log": Reweighting(lambda size: 1 / (1 + size), rounds=4),  # log(1 + size)
    "mcp": Reweighting(lambda size: np.maximum(1 - size, 1 / EXTREME), rounds=4),  # flat beyond 1
}
