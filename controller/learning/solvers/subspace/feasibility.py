"""Whether any combination of the basis functions satisfies the limits, by linear programming.

The program starts with a few of the limits' rows, and takes in those that its solution exceeds.
"""

from collections.abc import Callable

import numpy as np

from sparse_ilc.controller.learning.solvers.conflict import require_no_conflict
from sparse_ilc.controller.learning.solvers.subspace.limit_rows import (
    LimitRows,
    Rows,
    highest_peaks,
)
from sparse_ilc.controller.validation import Array

MAX_COEFFICIENT = 1e6  # relative to what one function alone would need; more would only cancel
MAX_ROUNDS, PRECISION = 100, 1e-6


def require_feasible(
    limits: LimitRows, names: list[str], rows: Rows, values: Callable[[Array], Array]
) -> None:
    """`values` gives the limited signal for the coefficients v."""
    require_no_conflict(names, lambda some: _least_factor(limits, some, rows, values))


def _least_factor(
    limits: LimitRows, names: list[str], rows: Rows, values: Callable[[Array], Array]
) -> float:
    """The factor by which those limits must grow for some command to satisfy them."""
    from scipy.optimize import linprog  # slow to load, and seldom needed

    unknowns, sizes = rows.matrix.shape[1], limits.sizes_of(names)
    at_zero = values(np.zeros(unknowns)) / sizes
    usage, factor = np.abs(at_zero), 1.0
    if (largest := usage.max(initial=0.0)) <= 1:
        return factor
    rows = rows.only(np.flatnonzero(np.isfinite(sizes.flat[rows.places])))
    for attempt in range(MAX_ROUNDS):
        places = highest_peaks(usage, factor * (1 + PRECISION), rows.places, 4 * unknowns)
        if attempt and not len(places):
            break
        rows = rows.joined(limits.at(places))
        matrix = rows.matrix / (rows.scale * sizes.flat[rows.places])[:, None]
        gains, offsets = np.abs(matrix).max(axis=0), at_zero.flat[rows.places]
        gains[gains == 0] = 1.0
        sides = np.vstack([matrix, -matrix]) / gains
        result = linprog(
            np.eye(1, unknowns + 1, unknowns)[0],
            A_ub=np.column_stack([sides, -np.ones(len(sides))]),
            b_ub=np.concatenate([-offsets, offsets]),
            bounds=[(-MAX_COEFFICIENT * largest, MAX_COEFFICIENT * largest)] * unknowns
            + [(1, None)],
        )
        if not result.success:
            break
        factor, usage = float(result.fun), np.abs(values(result.x[:-1] / gains)) / sizes
    return factor
