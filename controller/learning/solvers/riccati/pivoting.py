"""An active-set method for one input under lasso, fused or sparse fused prices, without limits.

Each round descends, and then seeds every pulse that pays. Changing many places at once keeps the
rounds few at any length, but gives up the proof that they end. So the certificate decides, and the
interior-point method stands by.
"""

import numpy as np

from sparse_ilc.controller.learning.solvers.riccati.descent import descend
from sparse_ilc.controller.learning.solvers.riccati.gram import Gram, times, within
from sparse_ilc.controller.learning.solvers.riccati.jit import compiled
from sparse_ilc.controller.learning.solvers.riccati.violators import sow
from sparse_ilc.controller.validation import Array

SEED = 1e-11  # a new pulse's height, as a share of the command's size
NEIGHBOURHOOD, WIDEN_AFTER = 25, 15  # samples that step together; rounds after which they double
MAX_ROUNDS = 150
LONG, PIECE, MARGIN, ECHO = 5000, 2000, 150, 400  # samples
ROUNDS_IN_PIECES = 6


def pivot(gram: Gram, prices: Array, target: Array, start: Array) -> Array | None:
    """`target` is Aᵀb. `prices` are those of the samples and of the jumps."""
    x = start.copy()
    # From rest, each piece would try to do its neighbours' work too.
    if len(x) > LONG and x.any() and _in_pieces(gram, prices, target, x):
        return x
    return x if _rounds(gram, prices, target, x) else None


@compiled
def _rounds(gram: Gram, prices: Array, target: Array, x: Array) -> bool:
    """Improves `x` in place, and returns whether it has become optimal."""
    sums, seed = _prepared(gram.diagonal, prices, target, x)
    places = np.empty(2 * len(x), np.intp)
    for number in range(MAX_ROUNDS):
        descend(gram, prices, sums, x, NEIGHBOURHOOD << (number // WIDEN_AFTER))
        if not sow(prices, _pull(gram, target, x), x, seed, places):
            return True
    return False


def _in_pieces(gram: Gram, prices: Array, target: Array, x: Array) -> bool:
    """The same, so that the slowest place holds up no other.

    A round on the whole trial shows the places that must change. Each then gets its own rounds.
    """
    sums, seed = _prepared(gram.diagonal, prices, target, x)
    places = np.empty(2 * len(x), np.intp)
    for _ in range(ROUNDS_IN_PIECES):
        descend(gram, prices, sums, x, NEIGHBOURHOOD)
        pull = _pull(gram, target, x)
        found = np.sort(places[: sow(prices, pull, x, seed, places)])
        if not len(found):
            return True
        apart = (np.diff(found) > 2 * MARGIN) | (np.diff(found // PIECE) > 0)
        for low, high in zip(found[np.r_[True, apart]], found[np.r_[apart, True]], strict=True):
            first, last = _jump_from(x, low - MARGIN, -1), _jump_from(x, high + MARGIN, 1)
            _improve_piece(gram, prices, pull, x, first, last)
    return False


@compiled
def _improve_piece(gram: Gram, prices: Array, pull: Array, x: Array, first: int, last: int) -> None:
    """It lies between jumps, whose prices pull with a known sign. The next one sees its change."""
    block, piece = within(gram, first, last), x[first:last].copy()
    target = times(block, piece)
    for k in range(len(piece)):
        target[k] += pull[first + k]
    before, after = x[first - 1] if first else 0.0, x[min(last, len(x) - 1)]
    target[0] += prices[1, first] * (np.sign(piece[0]) - np.sign(piece[0] - before))
    target[-1] += prices[1, last % len(x)] * np.sign(after - piece[-1])
    if _rounds(block, prices[:, first:last].copy(), target, piece):
        change = np.zeros(min(last + ECHO, len(x)) - first)
        for k in range(len(piece)):
            change[k], x[first + k] = piece[k] - x[first + k], piece[k]
        for k, effect in enumerate(times(within(gram, first, first + len(change)), change)):
            pull[first + k] -= effect


@compiled
def _pull(gram: Gram, target: Array, x: Array) -> Array:
    pull = times(gram, x)
    for k in range(len(x)):
        pull[k] = target[k] - pull[k]
    return pull


@compiled
def _jump_from(x: Array, k: int, step: int) -> int:
    """The nearest in that direction, or else the end."""
    while 0 < k < len(x) and x[k] == x[k - 1]:
        k += step
    return min(max(k, 0), len(x))


@compiled
def _prepared(diagonal: Array, prices: Array, target: Array, x: Array) -> tuple[Array, float]:
    """The running sums of the target and of the samples' prices, and the height of a seed."""
    sums, pulled, stiffest, size = np.zeros((2, len(x) + 1)), 0.0, 0.0, 0.0
    for k in range(len(x)):
        sums[0, k + 1], sums[1, k + 1] = sums[0, k] + target[k], sums[1, k] + prices[0, k]
        pulled, stiffest = max(pulled, abs(target[k])), max(stiffest, diagonal[k])
        size = max(size, abs(x[k]))
    return sums, SEED * max(size, pulled / stiffest)
