"""Mehrotra's interior-point method, for prices and limits on the levels.

Each price and each limit is a *pair*: one quantity that lies in a box, and one that is split into
two positive parts. A price boxes its force and splits its level; a limit does the reverse.
"""

from typing import NamedTuple

import numpy as np

from sparse_ilc.controller.learning.criterion import half_square
from sparse_ilc.controller.learning.solvers.riccati.factorisation import Dynamics
from sparse_ilc.controller.learning.solvers.riccati.newton import Newton
from sparse_ilc.controller.learning.solvers.riccati.stages import Problem
from sparse_ilc.controller.validation import Array, Mask

TO_THE_BOUNDARY = 0.995
COLD_SHARE = 3e-4  # of a resumed point: it keeps that off the boundary
_SIDES = np.array([[1.0], [-1.0]])


class _Direction(NamedTuple):
    levels: Array
    rooms: Array
    parts: Array


class InteriorPoint:
    """It starts at no command, which keeps every limit, and never leaves them."""

    def __init__(self, problem: Problem, dynamics: Dynamics, prices: Array, held: Mask) -> None:
        self._stages = stages = problem.stages
        self._dynamics, self._held = dynamics, held
        self._priced = np.flatnonzero(prices)
        self._limited = np.flatnonzero(np.isfinite(stages.limits) & ~held)
        self._prices, self._limits = slice(len(self._priced)), slice(len(self._priced), None)
        self._boxes = np.append(prices.ravel()[self._priced], stages.limits.ravel()[self._limited])
        self.levels: Array = np.zeros(prices.shape)
        self.nu = problem.residual(self.levels[0])  # carried along, so that it keeps its digits
        self._rooms: Array = np.tile(self._boxes, (2, 1))  # to the top and to the bottom of the box
        self._parts: Array = half_square(self.nu) / len(self._boxes) / self._rooms
        self._vanishing = np.zeros(len(self._priced), np.bool_)

    def resume(self, problem: Problem, earlier: "InteriorPoint") -> None:
        """Go most of the way to where a like problem ended, which has the same pairs."""
        self.levels = (1 - COLD_SHARE) * earlier.levels
        self.nu = problem.residual(self.levels[0])
        rooms = earlier._rooms * (self._boxes / earlier._boxes)
        self._rooms = (1 - COLD_SHARE) * rooms + COLD_SHARE * self._rooms
        self._parts = (1 - COLD_SHARE) * earlier._parts + COLD_SHARE * self._parts

    @property
    def gap(self) -> float:
        """What the method believes, as a share of the objective. It certifies nothing."""
        charge = self._boxes[self._prices] @ self._parts[:, self._prices].sum(axis=0)
        return float(np.vdot(self._rooms, self._parts) / (half_square(self.nu) + charge))

    @property
    def limit_forces(self) -> Array:
        top, bottom = self._parts[:, self._limits]
        return self._spread(0.0, top - bottom)

    def zeros(self) -> Mask:
        """The levels that are held, or whose parts fall faster than the rooms of their forces."""
        zeros = self._held.copy()
        zeros.ravel()[self._priced] = self._vanishing
        return zeros

    def newton(self, held: Mask) -> Newton:
        compliance = (self._parts / self._rooms).sum(axis=0)
        springs = self._spread(1 / compliance[self._prices], compliance[self._limits])
        return Newton(self._stages, self._dynamics, held, springs)

    def advance(self) -> None:
        newton, pull = self.newton(self._held), self._stages.pull(self.nu)
        products = self._rooms * self._parts
        probe = self._direction(newton, pull, -products)
        falls = (probe.parts / self._parts - probe.rooms / self._rooms)[:, self._prices]
        self._vanishing = falls.max(axis=0, initial=-np.inf) < 0
        reach, total = min(1.0, self._reach(probe)), products.sum()
        left = np.vdot(self._rooms + reach * probe.rooms, self._parts + reach * probe.parts)
        centre = (left / total) ** 3 * total / products.size
        step = self._direction(newton, pull, centre - products - probe.rooms * probe.parts)
        reach = min(1.0, TO_THE_BOUNDARY * self._reach(step))
        self.levels += reach * step.levels
        self._rooms += reach * step.rooms
        self._parts += reach * step.parts
        self.nu = self.nu - reach * self._stages.times(step.levels[0])

    def _direction(self, newton: Newton, pull: Array, changes: Array) -> _Direction:
        """`changes` are those wanted in each product of a room and a part."""
        prices, limits = self._prices, self._limits
        ratios, shifts = self._parts / self._rooms, changes / self._rooms
        compliance, offset = ratios[0] + ratios[1], shifts[0] - shifts[1]
        boxed = (self._rooms[1, prices] - self._rooms[0, prices]) / 2
        split = self._parts[0, limits] - self._parts[1, limits]
        forces = self._spread(boxed - offset[prices] / compliance[prices], split + offset[limits])
        levels = newton.step(pull, forces)
        on_prices = (levels.ravel()[self._priced] - offset[prices]) / compliance[prices]
        rooms = -_SIDES * np.append(on_prices, levels.ravel()[self._limited])
        return _Direction(levels, rooms, shifts - ratios * rooms)

    def _reach(self, direction: _Direction) -> float:
        steepest = min((direction.rooms / self._rooms).min(), (direction.parts / self._parts).min())
        return 1 / max(-float(steepest), 1e-3)

    def _spread(self, on_prices: Array | float, on_limits: Array) -> Array:
        spread = np.zeros(self.levels.size)
        spread[self._priced] = on_prices
        spread[self._limited] += on_limits
        return spread.reshape(self.levels.shape)
