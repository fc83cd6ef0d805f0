"""The criterion and the limits, expressed in a penalty's coefficients v."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from sparse_ilc.controller.learning.certificate import DualPoint
from sparse_ilc.controller.learning.criterion import Criterion, Problem
from sparse_ilc.controller.learning.limits import Bounds, Limits
from sparse_ilc.controller.learning.norms.blocks import Block, block_columns, superpose
from sparse_ilc.controller.learning.penalties.base import Penalty
from sparse_ilc.controller.learning.solvers.dense.augmented_lagrangian import Constraints, Optimum
from sparse_ilc.controller.learning.solvers.dense.feasibility import require_feasible
from sparse_ilc.controller.learning.solvers.dense.free_columns import FreeColumns
from sparse_ilc.controller.learning.solvers.solution import Point
from sparse_ilc.controller.validation import Array

POLISH_ABOVE, POLISH_BELOW = 1e-12, 1e-4  # fractions of a limit; more is not due to rounding
POLISH_WEIGHT = 1e3


class Program:
    def __init__(self, criterion: Criterion, limits: Limits, penalty: Penalty) -> None:
        self.criterion, self.limits, self.penalty = criterion, limits, penalty
        self.matrix = penalty.times(criterion.matrix)
        self.sizes = penalty.sizes(criterion.axis_scale)
        self._ties = penalty.ties / np.linalg.norm(penalty.ties / self.sizes, axis=1, keepdims=True)
        rows = penalty.times(limits.matrix)
        self.rows: Array = np.vstack([rows, self._ties]) if len(self._ties) else rows
        self._known_feasible: Bounds | None = None

    def require_feasible(self, bounds: Bounds) -> None:
        if bounds is not self._known_feasible:
            require_feasible(bounds.limits.matrix / self.criterion.axis_scale, bounds)
            self._known_feasible = bounds

    def start_at(self, v: Array) -> Point:
        return self.finished(Optimum(v, np.zeros(len(self.matrix)), np.zeros(len(self.rows))))

    def finished(self, optimum: Optimum) -> Point:
        x, v = self.penalty.realise(optimum.v)
        return Point(x + 0.0, v, optimum.dual, optimum.multipliers)  # adding zero clears −0.0

    def constraints(self, bounds: Bounds, margin: float, rows: Array) -> Constraints:
        """`rows` are this program's, in the unknowns that the caller solves for."""
        centre, sizes = (
            np.append(a, np.zeros(len(self._ties))) for a in (bounds.centre, bounds.sizes)
        )
        lower, upper = centre - sizes * (1 - margin), centre + sizes * (1 - margin)
        return Constraints(rows, lower, upper, partial(self.require_feasible, bounds))

    def polished(
        self,
        point: Point,
        support_of: Callable[[Array], list[Block]],
        bounds: Bounds,
        margin: float,
    ) -> Point:
        """Move the point back onto its active limits, if cancellation has made it miss them.

        The distance is measured on the final command, and the small correction is never added to v
        in floating point, so neither loses digits.
        """
        on_limits = point.multipliers[: len(bounds.sizes)]
        relative = np.sign(on_limits) * (1 - margin) - bounds.deviation(point.x) / bounds.sizes
        active = np.flatnonzero((on_limits != 0) & (np.abs(relative) < POLISH_BELOW))
        if not (np.abs(relative[active]) > max(POLISH_ABOVE, margin / 2)).any():
            return point
        support = support_of(point.v)
        misses = relative[active] * bounds.sizes[active]
        weighted_rows = POLISH_WEIGHT * np.vstack([self.rows[active], self._ties])
        columns = block_columns(np.vstack([self.matrix, weighted_rows]), support)
        wanted = np.pad(POLISH_WEIGHT * misses, (len(self.matrix), len(self._ties)))
        heights = FreeColumns(columns, self.sizes[[block.first for block in support]]).step(wanted)
        correction = superpose(dict(zip(support, heights, strict=True)), len(point.v))
        x, v = self.penalty.nudged(point.v, correction)
        return replace(point, x=x + 0.0, v=v)

    def dual_point(self, problem: Problem, bounds: Bounds, point: Point) -> tuple[DualPoint, Array]:
        """Also returns the negative gradient in v. The ties' term in it affects no command."""
        on_limits, on_ties = np.split(point.multipliers, [len(bounds.sizes)])
        dual = DualPoint(problem, bounds, point.dual, on_limits)
        return dual, self.penalty.times(dual.neg_gradient) - self._ties.T @ on_ties
