"""Whether any command satisfies the limits, by a linear program on dense matrices."""

import numpy as np
from scipy import sparse

from sparse_ilc.controller.learning.limits import Bounds
from sparse_ilc.controller.learning.solvers.conflict import require_no_conflict
from sparse_ilc.controller.validation import Array

MAX_COMMAND = 1e4  # relative to the error; only directions with almost no gain would need more


def require_feasible(rows: Array, bounds: Bounds) -> None:
    """`rows` are the limits' rows, in dimensionless unknowns that span all possible commands."""
    require_no_conflict(bounds.names, lambda names: _least_factor(rows, bounds.only(names)))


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
