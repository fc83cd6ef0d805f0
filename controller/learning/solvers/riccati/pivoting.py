"""An active-set method for one input with a lasso, fused or sparse fused penalty and no limits.

Each round minimises over the present segments (`descent.py`), and then adds every pulse that
violates the optimality conditions (`violators.py`). Changing many variables at once, as block
pivoting methods do, keeps the number of rounds small at any trial length, but termination is not
guaranteed. So the result is used only if it is certified. Otherwise the backend falls back on the
interior-point method.
"""

import numpy as np

from sparse_ilc.controller.learning.solvers.riccati.descent import descend
from sparse_ilc.controller.learning.solvers.riccati.gram import Gram, diagonal_block, times
from sparse_ilc.controller.learning.solvers.riccati.jit import compiled
from sparse_ilc.controller.learning.solvers.riccati.violators import add_violators
from sparse_ilc.controller.validation import Array

INITIAL_HEIGHT = 1e-11  # a new pulse's height, as a fraction of the command's size
NEIGHBOURHOOD, WIDEN_AFTER = 25, 15  # samples that step together; rounds after which they double
MAX_ROUNDS = 150
LONG, PIECE, MARGIN, TAIL = 5000, 2000, 150, 400  # samples
ROUNDS_IN_PIECES = 6


def pivot(gram: Gram, weights: Array, target: Array, start: Array) -> Array | None:
    """`target` is Aᵀb. `weights` has a row for the samples and one for the jumps."""
    x = start.copy()
    # From a zero command, each piece would also try to cancel its neighbours' error.
    if len(x) > LONG and x.any() and _in_pieces(gram, weights, target, x):
        return x
    return x if rounds(gram, weights, target, x) else None


@compiled
def rounds(gram: Gram, weights: Array, target: Array, x: Array) -> bool:
    """Improves `x` in place, and returns whether it has become optimal."""
    sums, initial = _setup(gram.diagonal, weights, target, x)
    positions = np.empty(2 * len(x), np.intp)
    for number in range(MAX_ROUNDS):
        descend(gram, weights, sums, x, NEIGHBOURHOOD << (number // WIDEN_AFTER))
        if not add_violators(weights, _neg_gradient(gram, target, x), x, initial, positions):
            return True
    return False


def _in_pieces(gram: Gram, weights: Array, target: Array, x: Array) -> bool:
    """Like `rounds`, but a slowly converging region does not cost rounds on the whole trial.

    One round on the whole trial finds the regions that must change. Each then gets its own rounds.
    """
    sums, initial = _setup(gram.diagonal, weights, target, x)
    positions = np.empty(2 * len(x), np.intp)
    for _ in range(ROUNDS_IN_PIECES):
        descend(gram, weights, sums, x, NEIGHBOURHOOD)
        neg_gradient = _neg_gradient(gram, target, x)
        found = np.sort(positions[: add_violators(weights, neg_gradient, x, initial, positions)])
        if not len(found):
            return True
        apart = (np.diff(found) > 2 * MARGIN) | (np.diff(found // PIECE) > 0)
        for low, high in zip(found[np.r_[True, apart]], found[np.r_[apart, True]], strict=True):
            first, last = _nearest_jump(x, low - MARGIN, -1), _nearest_jump(x, high + MARGIN, 1)
            _improve_piece(gram, weights, neg_gradient, x, first, last)
    return False


@compiled
def _improve_piece(
    gram: Gram, weights: Array, neg_gradient: Array, x: Array, first: int, last: int
) -> None:
    """Optimises one piece, and updates the gradient for the next.

    The piece lies between two jumps, whose signs are known, so their penalty is linear.
    """
    block, piece = diagonal_block(gram, first, last), x[first:last].copy()
    target = times(block, piece)
    for k in range(len(piece)):
        target[k] += neg_gradient[first + k]
    before, after = x[first - 1] if first else 0.0, x[min(last, len(x) - 1)]
    target[0] += weights[1, first] * (np.sign(piece[0]) - np.sign(piece[0] - before))
    target[-1] += weights[1, last % len(x)] * np.sign(after - piece[-1])
    if rounds(block, weights[:, first:last].copy(), target, piece):
        change = np.zeros(min(last + TAIL, len(x)) - first)
        for k in range(len(piece)):
            change[k], x[first + k] = piece[k] - x[first + k], piece[k]
        for k, effect in enumerate(times(diagonal_block(gram, first, first + len(change)), change)):
            neg_gradient[first + k] -= effect


@compiled
def _neg_gradient(gram: Gram, target: Array, x: Array) -> Array:
    neg_gradient = times(gram, x)
    for k in range(len(x)):
        neg_gradient[k] = target[k] - neg_gradient[k]
    return neg_gradient


@compiled
def _nearest_jump(x: Array, k: int, step: int) -> int:
    """The nearest jump in that direction, or else the end of the trial."""
    while 0 < k < len(x) and x[k] == x[k - 1]:
        k += step
    return min(max(k, 0), len(x))


@compiled
def _setup(diagonal: Array, weights: Array, target: Array, x: Array) -> tuple[Array, float]:
    """The cumulative target and sample weights, and the initial height of a new pulse."""
    sums, largest_target, largest_diagonal, size = np.zeros((2, len(x) + 1)), 0.0, 0.0, 0.0
    for k in range(len(x)):
        sums[0, k + 1], sums[1, k + 1] = sums[0, k] + target[k], sums[1, k] + weights[0, k]
        largest_target, largest_diagonal = (
            max(largest_target, abs(target[k])),
            max(largest_diagonal, diagonal[k]),
        )
        size = max(size, abs(x[k]))
    return sums, INITIAL_HEIGHT * max(size, largest_target / largest_diagonal)
