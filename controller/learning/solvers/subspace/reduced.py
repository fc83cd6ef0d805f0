"""The small problem that is left of an update, and its solution by the dense active-set method."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from sparse_ilc.controller.learning.norms.l1 import L1
from sparse_ilc.controller.learning.solvers.dense.augmented_lagrangian import (
    Constraints,
    Optimum,
    minimise,
)
from sparse_ilc.controller.learning.solvers.dense.block_descent import BlockDescent
from sparse_ilc.controller.learning.solvers.dense.least_squares import PseudoInverse
from sparse_ilc.controller.validation import Array


@dataclass(frozen=True, eq=False)
class Reduced:
    """minimise ½‖target − matrix v‖² + Σ weights |v|  subject to  |rows v − centre| ≤ widths

    `weights` are None without a penalty. Dividing by `sizes` makes the columns dimensionless.
    """

    matrix: Array
    target: Array
    sizes: Array
    weights: Array | None
    rows: Array
    centre: Array
    widths: Array

    def in_closed_form(self) -> Optimum | None:
        """The shortest solution, if there is no penalty and no row is active."""
        if self.weights is not None:
            return None
        inverse, dual = PseudoInverse(self.matrix, self.sizes), self.target
        v = inverse.step(self.target)
        v += inverse.step(self.target - self.matrix @ v)  # removes the rounding of the first step
        if (np.abs(self.rows @ v - self.centre) > self.widths).any():
            return None
        for _ in range(2):
            dual = dual - inverse.reachable @ (inverse.reachable.T @ dual)
        return Optimum(v, dual, np.zeros(len(self.rows)))

    def by_active_set(self, v: Array, multipliers: Array) -> Optimum:
        """It works on QR factors, so it takes any conditioning. The caller checks the rows."""
        lower, upper = self.centre - self.widths, self.centre + self.widths
        constraints = Constraints(self.rows, lower, upper, check=lambda: None)
        norm = None if self.weights is None else L1(self.weights[:, None])
        descent = partial(BlockDescent, sizes=self.sizes, norm=norm, lam=1.0)
        return minimise(self.matrix, self.target, constraints, descent, v, multipliers)
