"""Least squares within limits, by Newton's method on the augmented Lagrangian.

In coordinates z whose effects are orthonormal, the problem is one of least distance:

    minimise ½‖wanted − z‖²    subject to    lower ≤ G z ≤ upper

Its Hessian is I + ρ GᵀG on the active rows. So a step factorises a matrix as large as the number of
active limits or of unknowns, whichever is smaller.
"""

from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy.linalg import LinAlgError

from sparse_ilc.controller.learning.solvers.dense.augmented_lagrangian import Constraints, Optimum
from sparse_ilc.controller.learning.solvers.dense.least_squares import PseudoInverse
from sparse_ilc.controller.learning.solvers.dense.limit_terms import ROUNDED, LimitTerms
from sparse_ilc.controller.learning.solvers.dense.newton_step import solve_positive
from sparse_ilc.controller.validation import Array

MAX_STEPS = 400
MAX_GRAM_ROWS = 2  # for each unknown; up to this many, the products of all rows are kept
STATIONARY = 1e-13  # of the terms of the gradient


class LeastDistance:
    """For a matrix of full rank. `rows` are the limits', in that matrix's unknowns."""

    def __init__(self, inverse: PseudoInverse, rows: Array) -> None:
        self._inverse, self._rows = inverse, rows @ inverse.directions

    def solve(
        self, residual: Array, size: float, constraints: Constraints, start: Array, guess: Array
    ) -> Optimum | None:
        """`residual` is that at `start`, `size` is the target's, and `guess` has multipliers.

        None if it does not converge: the limits may then be infeasible.
        """
        inverse, values = self._inverse, constraints.matrix @ start
        limits = LimitTerms(constraints, values, guess, size)
        wanted = inverse.coordinates(residual)
        with suppress(LinAlgError):
            rest = self._minimise(wanted, limits)
            if rest is not None and limits.is_within(ROUNDED):
                unreachable = residual - inverse.effect(wanted)
                unreachable -= inverse.effect(inverse.coordinates(unreachable))  # its rounding
                v = start + inverse.directions @ (wanted - rest)
                return Optimum(v, unreachable + inverse.effect(rest), limits.multipliers)
        return None

    def _minimise(self, rest: Array, limits: LimitTerms) -> Array | None:
        """wanted − z at the optimum, from its value at the start."""
        is_minimum = False
        for _ in range(MAX_STEPS):
            is_last = is_minimum and not limits.update()
            rows, multipliers = self._rows[limits.active], limits.active_multipliers()
            neg_gradient = rest - multipliers @ rows
            terms = np.linalg.norm(rest) + np.linalg.norm(multipliers)
            if is_last and np.linalg.norm(neg_gradient) <= STATIONARY * terms:
                return rest
            step = self._newton_step(limits, rows, neg_gradient)
            descent = float(neg_gradient @ step)
            length, is_minimum = limits.advance(self._rows @ step, descent, descent, 1.0)
            rest = rest - length * step
        return None

    def _newton_step(self, limits: LimitTerms, rows: Array, neg_gradient: Array) -> Array:
        is_wide = len(rows) < len(neg_gradient)
        if is_wide and len(self._rows) <= MAX_GRAM_ROWS * len(neg_gradient):
            gram = self._gram[limits.active].take(limits.active, 1)
        else:
            gram = rows @ rows.T if is_wide else rows.T @ rows
        gram.flat[:: len(gram) + 1] += 1 / limits.rho
        if is_wide:  # Woodbury's identity
            return neg_gradient - solve_positive(gram, rows @ neg_gradient) @ rows
        return solve_positive(gram, neg_gradient / limits.rho)

    @cached_property
    def _gram(self) -> Array:
        return self._rows @ self._rows.T
