"""Whether any command satisfies the limits, and if none does, which limits conflict.

A linear program finds the smallest factor by which all limits must grow to become feasible. If that
factor exceeds 1, limits are removed one at a time for as long as the rest still conflict.
"""

import numpy as np
from scipy import sparse

from sparse_ilc.controller.learning.certificate import InfeasibleError
from sparse_ilc.controller.learning.limits import Bounds
from sparse_ilc.controller.validation import Array

INFEASIBLE_ABOVE = 1 + 1e-6
MAX_COMMAND = 1e4  # relative to the error; only directions with almost no gain would need more


def require_feasible(rows: Array, bounds: Bounds) -> None:
    """`rows` are the limits' rows, in dimensionless unknowns that span all possible commands."""
    if (factor := _least_factor(rows, bounds)) <= INFEASIBLE_ABOVE:
        return
    for name in bounds.names:  # drop each limit without which the rest still conflict
        others = bounds.only(set(bounds.names) - {name})
        if (needed := _least_factor(rows, others)) > INFEASIBLE_ABOVE:
            bounds, factor = others, needed
    names = bounds.names
    if len(names) > 1:
        advice = (
            f"{' and '.join(names)} together; raise them by a factor of {factor:.4g}, "
            "or slow the move"
        )
    elif names == ["error_limit"]:
        advice = (
            f"error_limit; raise it by a factor of {factor:.4g}, restrict it to a window, or give "
            "the move more lead-in, because no command affects the error in the first samples"
        )
    else:
        advice = f"{names[0]}; raise it by a factor of {factor:.4g}, or slow the move"
    raise InfeasibleError(f"no command satisfies {advice}", tuple(names))


def _least_factor(rows: Array, bounds: Bounds) -> float:
    """The factor by which all limits must grow for some command to satisfy them."""
    from scipy.optimize import linprog  # slow to load, and seldom needed

    finite = np.isfinite(bounds.sizes)
    matrix, centre = (
        rows[finite] / bounds.sizes[finite, None],
        (bounds.centre / bounds.sizes)[finite],
    )
    if np.abs(centre).max(initial=0.0) <= 1:  # the zero command satisfies them
        return 1.0
    gains = np.abs(matrix).max(axis=0)
    gains[gains == 0] = 1.0
    box = np.concatenate(
        [MAX_COMMAND * np.abs(bounds.centre).max() * gains, np.full(len(centre) + 1, np.inf)]
    )
    matrix = sparse.csr_array(matrix / gains)
    ones = np.ones((len(centre), 1))
    # With the deviations as unknowns, the dense rows appear once.
    count, unknowns = matrix.shape
    each = sparse.eye_array(count)
    result = linprog(
        np.eye(1, unknowns + count + 1, unknowns + count)[0],
        A_ub=sparse.block_array([[0 * matrix, each, -ones], [None, -each, -ones]]),
        b_ub=np.zeros(2 * count),
        A_eq=sparse.hstack([matrix, -each, 0 * ones]),
        b_eq=centre,
        bounds=np.column_stack([-box, box]),
        method="highs-ipm",
    )
    return float(result.fun) if result.success else 1.0
