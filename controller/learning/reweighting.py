"""Reweighted ℓ1: weights on the penalty's terms, so that large terms are shrunk less.

`size` is a term divided by `reweight_scale` times the largest term of the unweighted solution.
For "log" and "mcp" the weight is the slope of a concave penalty, so each round lowers the
non-convex criterion with that penalty, and the rounds end at or near a local minimum of it.

"adaptive": Zou, "The adaptive lasso and its oracle properties", 2006.
"log": Candès, Wakin and Boyd, "Enhancing sparsity by reweighted ℓ1 minimization", 2008.
"mcp" uses the penalty of Zhang, "Nearly unbiased variable selection under minimax concave
penalty", 2010.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sparse_ilc.controller.validation import Array

DEFAULT_SCALE = 0.1
EXTREME = 1e4  # weights stay within this factor of 1: the solvers need them finite and positive


class Reweighting(NamedTuple):
    weight: Callable[[Array], Array]
    rounds: int


def _adaptive(size: Array) -> Array:
    return 1 / np.maximum(size, 1 / EXTREME)


def _log(size: Array) -> Array:
    """The slope of log(1 + size)."""
    return 1 / (1 + size)


def _mcp(size: Array) -> Array:
    """The slope of the minimax concave penalty, which is flat beyond 1."""
    return np.maximum(1 - size, 1 / EXTREME)


REWEIGHTINGS = {
    "adaptive": Reweighting(_adaptive, rounds=1),
    "log": Reweighting(_log, rounds=4),
    "mcp": Reweighting(_mcp, rounds=4),
}
