"""An active-set method for one input under lasso, fused or sparse fused prices, without limits.

Each round descends, and then seeds every pulse that pays. Changing many places at once keeps the
rounds few at any length, but gives up the proof that they end. So the certificate decides, and the
interior-point method stands by.
"""

from itertools import pairwise

import numpy as np

from sparse_ilc.controller.learning.arguments import Array
from sparse_ilc.controller.learning.riccati.compiling import compiled
from sparse_ilc.controller.learning.riccati.descent import descend
from sparse_ilc.controller.learning.riccati.gram import Gram, times, within
from sparse_ilc.controller.learning.riccati.pricing import seed_pulses, seed_spikes

SEED = 1e-11  # a new pulse's height, as a share of the command's size
NEIGHBOURHOOD, WIDEN_AFTER = 25, 15  # samples that step together; rounds after which they double
MAX_ROUNDS = 150
PIECE, MARGIN = 2500, 200  # samples


def pivot(gram: Gram, prices: Array, target: Array, start: Array) -> Array | None:
    """`target` is Aᵀb. `prices` are those of the samples and of the jumps."""
    x = start.copy()
    return x if _rounds(gram, prices, target, x, in_pieces=len(x) > 2 * PIECE) else None


def _rounds(gram: Gram, prices: Array, target: Array, x: Array, *, in_pieces: bool) -> bool:
    """Improves `x` in place, and returns whether it has become optimal."""
    sums, seed = _prepared(gram.diagonal, prices, target, x)
    sow = seed_pulses if prices[1, 0] else seed_spikes
    for number in range(MAX_ROUNDS):
        descend(gram, prices, sums, x, NEIGHBOURHOOD << (number // WIDEN_AFTER))
        pull = target - times(gram, x)
        if not sow(prices, pull, x, seed):
            return True
        if in_pieces and not number:
            _improve_pieces(gram, prices, pull, x)
    return False


def _improve_pieces(gram: Gram, prices: Array, pull: Array, x: Array) -> None:
    """Each piece on its own, with margins, so that the slowest place holds up no other.

    They are cut at jumps, whose prices then pull with a known sign.
    """
    old, jumps = x.copy(), np.diff(x, prepend=0.0, append=x[-1])
    places = np.unique(np.r_[0, np.flatnonzero(jumps), len(x)])
    cuts = np.unique(np.r_[places[places.searchsorted(np.arange(0, len(x), PIECE))], len(x)])
    for start, stop in pairwise(cuts.tolist()):
        first = places[places.searchsorted(max(start - MARGIN, 0), "right") - 1]
        last = places[places.searchsorted(min(stop + MARGIN, len(x)))]
        block, piece = within(gram, slice(first, last)), old[first:last].copy()
        target = pull[first:last] + times(block, piece)
        target[0] += prices[1, first] * (np.sign(piece[0]) - np.sign(jumps[first]))
        target[-1] += prices[1, last % len(x)] * np.sign(jumps[last])
        if _rounds(block, prices[:, first:last].copy(), target, piece, in_pieces=False):
            x[start:stop] = piece[start - first : stop - first]


@compiled
def _prepared(diagonal: Array, prices: Array, target: Array, x: Array) -> tuple[Array, float]:
    """The running sums of the target and of the samples' prices, and the height of a seed."""
    sums, pulled, stiffest, size = np.zeros((2, len(x) + 1)), 0.0, 0.0, 0.0
    for k in range(len(x)):
        sums[0, k + 1], sums[1, k + 1] = sums[0, k] + target[k], sums[1, k] + prices[0, k]
        pulled, stiffest = max(pulled, abs(target[k])), max(stiffest, diagonal[k])
        size = max(size, abs(x[k]))
    return sums, SEED * max(size, pulled / stiffest)
