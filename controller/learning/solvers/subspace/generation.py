"""Constraint generation: solve with a few of the limits' rows, and add those that are exceeded."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from sparse_ilc.controller.learning.certificate import UncertifiedError
from sparse_ilc.controller.learning.limits import FIRST_MARGIN, LAST_MARGIN
from sparse_ilc.controller.learning.solvers.dense.augmented_lagrangian import Optimum
from sparse_ilc.controller.learning.solvers.solution import Point
from sparse_ilc.controller.learning.solvers.subspace.feasibility import require_feasible
from sparse_ilc.controller.learning.solvers.subspace.limit_rows import (
    LimitRows,
    Rows,
    highest_peaks,
)
from sparse_ilc.controller.validation import Array

MAX_ROUNDS = 500
MIN_BATCH = 16  # rows that one round may add
MIN_KEPT = 64  # inactive rows that the next trial starts with

# Maps rows, their centres and widths, and a start to the optimum under those rows.
Solver = Callable[[Array, Array, Array, Optimum], Optimum]


class TrialLimits:
    """The limits `names` after one trial. `rows` only grows, so multipliers keep their places."""

    def __init__(
        self, limits: LimitRows, names: list[str], rows: Rows, command: Array, error: Array
    ) -> None:
        self.rows, self._limits, self._names = rows, limits, names
        self._command, self._error, self._sizes = command, error, limits.sizes_of(names)

    def within(self, solve: Solver, best: Optimum) -> tuple[Point, Array]:
        """A command that satisfies every limit exactly, and the slack of each row's active side."""
        margin = FIRST_MARGIN
        for _ in range(MAX_ROUNDS):
            rows, multipliers = self.rows, np.zeros(len(self.rows.places))
            multipliers[: len(best.multipliers)] = best.multipliers
            sizes = self._sizes.take(rows.places)
            centre = -self._at_zero.take(rows.places) * rows.scale if len(sizes) else sizes
            start = Optimum(best.v, best.dual, multipliers)
            best = solve(rows.matrix, centre, sizes * rows.scale * (1 - margin), start)
            x = self._limits.span.command(best.v)
            values = self._limits.values(x, self._command, self._error)
            if (np.abs(values) <= self._sizes).all():
                slack = (sizes - np.sign(best.multipliers) * values.take(rows.places)) * rows.scale
                return Point(x.ravel(), best.v, best.dual, best.multipliers), slack
            usage = np.abs(values) / self._sizes
            overshoot, of_known = usage.max() - 1, usage.take(rows.places).max(initial=1.0) - 1
            if of_known > LAST_MARGIN:
                break
            if overshoot > max(4 * of_known, 10 * FIRST_MARGIN):
                places = highest_peaks(usage, 1.0, rows.places, max(MIN_BATCH, len(best.v) // 2))
                self.rows = rows.joined(self._limits.at(places))
            elif (margin := 4 * (margin + overshoot)) > LAST_MARGIN:  # only rounding is left
                break
        require_feasible(self._limits, self._names, self.rows, self._values)
        raise UncertifiedError(
            f"rounding leaves no command that satisfies {' and '.join(self._names)}, because the "
            "problem is only just feasible; raise the limits slightly"
        )

    def for_next_trial(self, point: Point) -> tuple[Rows, Array]:
        """The active rows and the latest others, with their multipliers."""
        is_kept = point.multipliers != 0
        is_kept[-max(MIN_KEPT, 2 * len(point.v)) :] = True
        return self.rows.only(np.flatnonzero(is_kept)), point.multipliers[is_kept]

    @cached_property
    def _at_zero(self) -> Array:
        return self._limits.values(0 * self._command, self._command, self._error)

    def _values(self, v: Array) -> Array:
        return self._limits.values(self._limits.span.command(v), self._command, self._error)
