"""The interior-point variables of the ℓ1 terms and of the limits.

Each penalty term and each limit has one quantity that lies in a box, with a slack to either side,
and one that is split into two positive parts. For a penalty term, the multiplier is boxed and the
signal is split. For a limit it is the reverse. Each slack is complementary to one part.

A limit need not hold at the start: `residuals` is how far each slack is from its true value.
"""

from typing import NamedTuple

import numpy as np

from sparse_ilc.controller.validation import Array, Mask

MAX_STIFFENINGS = 6
_SIDES = np.array([[1.0], [-1.0]])


class Step(NamedTuple):
    slacks: Array
    parts: Array


class Intervals:
    """`weights`, `sizes` and `softness` have an entry for each signal.

    A step may miss a limit by its `softness` times the change of its multiplier, which bounds the
    barrier Hessian. This is the proximal regularisation of M. P. Friedlander and D. Orban, "A
    primal-dual regularized interior-point method for convex quadratic programs" (2012).
    """

    def __init__(self, weights: Array, sizes: Array, softness: Array, signals: Array) -> None:
        self._penalised, self._limited = np.flatnonzero(weights), np.flatnonzero(sizes < np.inf)
        count = len(self._penalised)
        self._penalties, self._limits = slice(count), slice(count, None)
        self.boxes = np.append(weights[self._penalised], sizes[self._limited])
        self.softness = np.append(np.zeros(count), softness[self._limited])
        self._stiffenings = MAX_STIFFENINGS if self.softness.any() else 0
        self.pairs = 2 * len(self.boxes)
        self.slacks: Array = np.tile(self.boxes, (2, 1))  # to the upper and the lower bound
        self.slacks[:, self._limits] += np.abs(signals[self._limited])
        self.parts: Array = 1 / self.slacks
        self.residuals: Array = np.zeros(self.slacks.shape)
        self._vanishing = np.zeros(count, np.bool_)
        self._measure_residuals(signals)

    def centre(self, product: float) -> None:
        self.parts = product / self.slacks

    def widen(self, fraction: float, signals: Array) -> None:
        """Start from true slacks, to limits that are wider by this fraction. It has no penalty."""
        self.slacks = (1 + fraction) * self.boxes - _SIDES * signals[self._limited]
        self.residuals = np.zeros(self.slacks.shape)

    def resume(self, earlier: "Intervals", cold: float, signals: Array) -> None:
        """Start from `earlier`, mixed with the fraction `cold` of the present point."""
        self.slacks = (1 - cold) * earlier.slacks * (
            self.boxes / earlier.boxes
        ) + cold * self.slacks
        self.parts = (1 - cold) * earlier.parts + cold * self.parts
        self._measure_residuals(signals)

    @property
    def penalty(self) -> float:
        return float(self.boxes[self._penalties] @ self.parts[:, self._penalties].sum(axis=0))

    @property
    def infeasibility(self) -> float:
        """The largest residual, as a fraction of its limit."""
        return float((np.abs(self.residuals) / self.boxes).max(initial=0.0))

    def complementarity(self, step: Step | None = None, length: float = 0.0) -> float:
        if step is None:
            return float(np.vdot(self.slacks, self.parts))
        return float(np.vdot(self.slacks + length * step.slacks, self.parts + length * step.parts))

    def add_multipliers(self, multipliers: Array) -> None:
        """Of the limits."""
        top, bottom = self.parts[:, self._limits]
        multipliers[self._limited] += top - bottom

    def mark_zeros(self, zeros: Mask) -> None:
        """The signals whose parts fell faster than their slacks in the last predictor step."""
        zeros[self._penalised] = self._vanishing

    def add_hessian(self, hessian: Array) -> None:
        self._divisors = self.slacks + self.softness * self.parts
        self._ratios = self.parts / self._divisors
        self._summed = summed = self._ratios[0] + self._ratios[1]
        hessian[self._penalised] += 1 / summed[self._penalties]
        hessian[self._limited] += summed[self._limits]

    def add_linear(
        self, linear: Array, product: float, predictor: Step | None, widening: float = 0.0
    ) -> None:
        """For a step towards `product` in each pair, in which the limits grow by `widening`."""
        penalties, limits = self._penalties, self._limits
        self._moved = self.residuals + widening * self.boxes if widening else self.residuals
        changes = product - (self.slacks + self._moved) * self.parts
        if predictor:
            changes -= predictor.slacks * predictor.parts
        self._shifts = changes / self._divisors
        self._offset = offset = self._shifts[0] - self._shifts[1]
        boxed = (self.slacks[1, penalties] - self.slacks[0, penalties]) / 2
        linear[self._penalised] += boxed - offset[penalties] / self._summed[penalties]
        linear[self._limited] += self.parts[0, limits] - self.parts[1, limits] + offset[limits]

    def step(self, signals: Array, *, predicts: bool = False) -> Step:
        """From the step of the signals that solves the Newton system of the last `add_linear`."""
        penalties = self._penalties
        boxed = (signals[self._penalised] - self._offset[penalties]) / self._summed[penalties]
        slacks = -_SIDES * np.append(boxed, signals[self._limited])
        parts = self._shifts - self._ratios * slacks
        slacks += self._moved + self.softness * parts
        if predicts:
            decay = (parts / self.parts - slacks / self.slacks)[:, penalties]
            self._vanishing = np.maximum(*decay) < 0
        return Step(slacks, parts)

    def steepest_fall(self, step: Step) -> float:
        """The inverse of the step length that reaches the boundary."""
        return -float(min((step.slacks / self.slacks).min(), (step.parts / self.parts).min()))

    def move(self, step: Step, length: float) -> None:
        self.slacks = self.slacks + length * step.slacks
        self.parts = self.parts + length * step.parts
        self.residuals = (1 - length) * self.residuals - length * self.softness * step.parts

    def stiffen(self, step: Step, allowed: float) -> None:
        """Lower the softness if `step` missed a limit by more than the `allowed` fraction."""
        if self._stiffenings and (self.softness * np.abs(step.parts) > allowed * self.boxes).any():
            self.softness, self._stiffenings = self.softness / 10, self._stiffenings - 1

    def _measure_residuals(self, signals: Array) -> None:
        limits = self._limits
        true = self.boxes[limits] - _SIDES * signals[self._limited]
        soft = self.softness[limits] > 0  # the other slacks are true, with more digits
        self.residuals[:, limits] = np.where(soft, true - self.slacks[:, limits], 0.0)
