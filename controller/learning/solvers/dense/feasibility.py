"""Whether any command keeps the limits, and if none does, which of them conflict."""

import numpy as np
from scipy import sparse

from sparse_ilc.controller.learning.certificate import InfeasibleError
from sparse_ilc.controller.learning.limits import Bounds
from sparse_ilc.controller.validation import Array

BEYOND = 1 + 1e-6
ABSURD = 1e4  # times the command that the error calls for: only near-null gains would need more


def require_feasible(rows: Array, bounds: Bounds) -> None:
    """`rows` are those of the limits, in unknowns without units that span all commands on offer."""
    if (factor := _least_factor(rows, bounds)) <= BEYOND:
        return
    for name in bounds.names:  # leave out each in turn, and for good if the rest still conflict
        others = bounds.only(set(bounds.names) - {name})
        if (needed := _least_factor(rows, others)) > BEYOND:
            bounds, factor = others, needed
    names = bounds.names
    if len(names) > 1:
        advice = f"{' and '.join(names)} together; raise them {factor:.4g}-fold, or slow the move"
    elif names == ["error_limit"]:
        advice = (
            f"error_limit; raise it {factor:.4g}-fold, keep it to a window, or give the move more "
            "lead-in: no command acts on the first samples, or on their noise"
        )
    else:
        advice = f"{names[0]}; raise it {factor:.4g}-fold, or slow the move"
    raise InfeasibleError(f"no command keeps {advice}", tuple(names))


def _least_factor(rows: Array, bounds: Bounds) -> float:
    """By how much all limits must grow for some command to keep them: a linear program."""
    from scipy.optimize import linprog  # slow to load, and seldom needed

    finite = np.isfinite(bounds.sizes)
    matrix, centre = (
        rows[finite] / bounds.sizes[finite, None],
        (bounds.centre / bounds.sizes)[finite],
    )
    if np.abs(centre).max(initial=0.0) <= 1:  # no command at all keeps them
        return 1.0
    gains = np.abs(matrix).max(axis=0)
    gains[gains == 0] = 1.0
    reach = np.concatenate(
        [ABSURD * np.abs(bounds.centre).max() * gains, np.full(len(centre) + 1, np.inf)]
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
        bounds=np.column_stack([-reach, reach]),
        method="highs-ipm",
    )
    return float(result.fun) if result.success else 1.0
