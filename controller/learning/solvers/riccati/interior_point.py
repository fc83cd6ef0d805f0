"""A primal-dual interior-point method for ℓ1 penalties and limits on the differences.

Each penalty term and each limit has one quantity that lies in a box, with a slack to either side,
and one that is split into two positive parts. For a penalty term, the multiplier is boxed and the
difference is split. For a limit it is the reverse. Each slack is complementary to one part.

The iteration is the predictor-corrector of S. Mehrotra, "On the implementation of a primal-dual
interior point method" (1992). Its Newton systems are solved in `newton.py`.
"""

from typing import NamedTuple

import numpy as np

from sparse_ilc.controller.learning.criterion import half_square
from sparse_ilc.controller.learning.solvers.riccati.factorisation import Dynamics
from sparse_ilc.controller.learning.solvers.riccati.newton import Newton
from sparse_ilc.controller.learning.solvers.riccati.stages import Problem
from sparse_ilc.controller.validation import Array, Mask

FRACTION_TO_BOUNDARY = 0.995
COLD_FRACTION = 3e-4  # of the cold start, mixed into a warm start to keep it off the boundary
_SIDES = np.array([[1.0], [-1.0]])


class _Direction(NamedTuple):
    differences: Array
    slacks: Array
    parts: Array


class InteriorPoint:
    """It starts from the zero command, which satisfies every limit, and stays feasible."""

    def __init__(self, problem: Problem, dynamics: Dynamics, weights: Array, fixed: Mask) -> None:
        self._stages = stages = problem.stages
        self._dynamics, self._fixed = dynamics, fixed
        self._penalised = np.flatnonzero(weights)
        self._limited = np.flatnonzero(np.isfinite(stages.limits) & ~fixed)
        count = len(self._penalised)
        self._penalties, self._limits = slice(count), slice(count, None)
        self.boxes = np.append(
            weights.ravel()[self._penalised], stages.limits.ravel()[self._limited]
        )
        self.differences: Array = np.zeros(weights.shape)
        self.nu = problem.residual(self.differences[0])  # updated by steps, for accuracy
        self.slacks: Array = np.tile(self.boxes, (2, 1))  # to the upper and the lower bound
        self.parts: Array = half_square(self.nu) / len(self.boxes) / self.slacks
        self._vanishing = np.zeros(count, np.bool_)

    def resume(self, problem: Problem, earlier: "InteriorPoint") -> None:
        """Warm start near the solution of a problem with the same penalty terms and limits."""
        self.differences = (1 - COLD_FRACTION) * earlier.differences
        self.nu = problem.residual(self.differences[0])
        slacks = earlier.slacks * (self.boxes / earlier.boxes)
        self.slacks = (1 - COLD_FRACTION) * slacks + COLD_FRACTION * self.slacks
        self.parts = (1 - COLD_FRACTION) * earlier.parts + COLD_FRACTION * self.parts

    @property
    def gap(self) -> float:
        """The complementarity gap, relative to the objective. It is not a certificate."""
        penalty = self.boxes[self._penalties] @ self.parts[:, self._penalties].sum(axis=0)
        return float(np.vdot(self.slacks, self.parts) / (half_square(self.nu) + penalty))

    @property
    def limit_multipliers(self) -> Array:
        top, bottom = self.parts[:, self._limits]
        return self._scatter(0.0, top - bottom)

    def zeros(self) -> Mask:
        """The differences that are fixed, or whose parts fall faster than their slacks."""
        zeros = self._fixed.copy()
        zeros.ravel()[self._penalised] = self._vanishing
        return zeros

    def newton(self, fixed: Mask) -> Newton:
        inverse_hessian = (self.parts / self.slacks).sum(axis=0)
        barrier_hessian = self._scatter(
            1 / inverse_hessian[self._penalties], inverse_hessian[self._limits]
        )
        return Newton(self._stages, self._dynamics, fixed, barrier_hessian)

    def advance(self) -> None:
        newton, neg_gradient = self.newton(self._fixed), self._stages.transposed_times(self.nu)
        products = self.slacks * self.parts
        predictor = self._direction(newton, neg_gradient, -products)
        decay = (predictor.parts / self.parts - predictor.slacks / self.slacks)[:, self._penalties]
        self._vanishing = decay.max(axis=0, initial=-np.inf) < 0
        length, total = min(1.0, self._max_step(predictor)), products.sum()
        remaining = np.vdot(
            self.slacks + length * predictor.slacks, self.parts + length * predictor.parts
        )
        centre = (remaining / total) ** 3 * total / products.size
        step = self._direction(
            newton, neg_gradient, centre - products - predictor.slacks * predictor.parts
        )
        length = min(1.0, FRACTION_TO_BOUNDARY * self._max_step(step))
        self.differences += length * step.differences
        self.slacks += length * step.slacks
        self.parts += length * step.parts
        self.nu = self.nu - length * self._stages.times(step.differences[0])

    def _direction(self, newton: Newton, neg_gradient: Array, changes: Array) -> _Direction:
        """`changes` are the wanted changes in each product of a slack and a part."""
        penalties, limits = self._penalties, self._limits
        ratios, shifts = self.parts / self.slacks, changes / self.slacks
        inverse_hessian, offset = ratios[0] + ratios[1], shifts[0] - shifts[1]
        boxed = (self.slacks[1, penalties] - self.slacks[0, penalties]) / 2
        split = self.parts[0, limits] - self.parts[1, limits]
        linear = self._scatter(
            boxed - offset[penalties] / inverse_hessian[penalties], split + offset[limits]
        )
        differences = newton.step(neg_gradient, linear)
        shifted = differences.ravel()[self._penalised] - offset[penalties]
        on_penalties = shifted / inverse_hessian[penalties]
        slacks = -_SIDES * np.append(on_penalties, differences.ravel()[self._limited])
        return _Direction(differences, slacks, shifts - ratios * slacks)

    def _max_step(self, direction: _Direction) -> float:
        steepest = min((direction.slacks / self.slacks).min(), (direction.parts / self.parts).min())
        return 1 / max(-float(steepest), 1e-3)

    def _scatter(self, on_penalties: Array | float, on_limits: Array) -> Array:
        scattered = np.zeros(self.differences.size)
        scattered[self._penalised] = on_penalties
        scattered[self._limited] += on_limits
        return scattered.reshape(self.differences.shape)
