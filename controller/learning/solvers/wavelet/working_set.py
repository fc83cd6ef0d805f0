"""Solves the problem through restricted ones, each with a working set of terms and of limits.

Once a restricted problem is roughly solved, the terms and limits outside it are checked. If one
violates the optimality conditions, all that nearly do join the set, and the iteration starts again
near where it was.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from sparse_ilc.controller.learning.certificate import TOLERANCE
from sparse_ilc.controller.learning.criterion import half_square
from sparse_ilc.controller.learning.solvers.wavelet.blocks import Partition
from sparse_ilc.controller.learning.solvers.wavelet.interior_point import InteriorPoint
from sparse_ilc.controller.learning.solvers.wavelet.problem import Certificate, Problem
from sparse_ilc.controller.learning.solvers.wavelet.recursion import Recursion
from sparse_ilc.controller.validation import Array, Mask

FINISHING_GAP, SUFFICIENT_GAP, NO_GAP = 1e-7, 1e-8, 1e-14
ROUGH_GAP, ROUGH_RESIDUAL, ROUGH_DUAL = 3e-2, 1e-2, 0.3  # from here on, violators are believed
GROSS = 5.0  # a term that violates this many times the iterate's own error is believed at once
NEAR_WEIGHT, NEAR_LIMIT = 0.5, 0.7  # fractions from which a term or a limit joins the set
NEAR_WEIGHT_NEXT_TRIAL = 0.35
FAR_BEYOND, NEIGHBOURS = 1.2, 25  # the samples around a limit that is exceeded so far join too
STARTING_GAP = 0.1  # of the estimated distance from the optimum
LEAST_STARTING_GAP = 1e-3  # of the objective
OVERSHOOT_COST = 30.0  # a guess: the objective's relative rise for each unit of overshoot
DIVERGED = 1e3  # multipliers this many times the cost without a command suggest a conflict
MAX_ROUNDS, MAX_ITERATIONS, MAX_CANDIDATES = 60, 100, 6


class Start(NamedTuple):
    """A point, and a working set: of terms, and of upper and lower limits."""

    v: Array
    mu: Array
    terms: Mask
    limits: Mask  # `(samples, outputs, 2)`


class Search:
    """`require_feasible` raises if no command satisfies the limits. It runs only on doubt."""

    def __init__(
        self,
        problem: Problem,
        partition: Partition,
        start: Start,
        require_feasible: Callable[[], None],
    ) -> None:
        self._problem, self._partition, self._start = problem, partition, start
        self._terms, self._limits = start.terms, start.limits
        self._require_feasible = cache(require_feasible)
        self._at_rest = half_square(problem.residual(0 * problem.previous))
        self._best: Certificate | None = None
        self._floor = 0.0 if problem.weight is not None else problem.floor(problem.previous)

    def run(self) -> tuple[Certificate | None, Start]:
        """The best point that satisfies the limits, and a start for a similar problem."""
        problem, operators, (v, mu, _, _) = self._problem, self._problem.operators, self._start
        nu = problem.residual(operators.command(v))
        here = problem.certify(v, nu, mu)
        if not here.overshoot and here.excess <= NO_GAP * here.objective:
            return here, self._start
        self._terms = self._terms | (self._ratios(operators.neg_gradient(nu, mu)) > 1)
        gap = STARTING_GAP * min(abs(here.excess), here.objective)
        for index in range(MAX_ROUNDS):
            point = self._restricted(v, mu, gap)
            if self._must_widen(point):
                # The first set is generous. Limits add many more wavelets, so make room for them.
                if not index and not point.slacks and np.abs(point.usage).max(initial=0.0) > 1:
                    self._terms = np.zeros_like(self._terms)
                v, mu, gap = point.v, point.mu, self._widen(point)
            elif self._best:
                return self._best, self._next_start(point, self._best)
            else:  # the wavelets in the set may be unable to satisfy the limits
                self._require_feasible()
                missing = (self._ratios(point.neg_gradient) > NEAR_WEIGHT) & ~self._terms
                if not missing.any():
                    break
                self._terms, gap = self._terms | missing, max(gap, here.objective)
            del point  # its factors are large
        return self._best, self._start

    def _restricted(self, v: Array, mu: Array, gap: float) -> InteriorPoint:
        rows, lower = np.divmod(np.flatnonzero(self._limits), 2)
        terms, problem = np.flatnonzero(self._terms), self._problem
        recursion = Recursion(self._partition, terms, rows)
        return InteriorPoint(problem, recursion, 1.0 - 2 * lower, v, mu, gap)

    def _must_widen(self, point: InteriorPoint) -> bool:
        """Iterates until that is known. Rounding ends the iteration by leaving the cones."""
        candidates = 0
        strict = np.errstate(invalid="raise", divide="raise", over="raise")
        with suppress(np.linalg.LinAlgError, FloatingPointError), strict:
            for iteration in range(MAX_ITERATIONS):
                if self._has_violators(point, iteration):
                    return True
                if np.abs(point.mu).sum() > DIVERGED * self._at_rest:
                    with np.errstate(all="ignore"):
                        self._require_feasible()
                point.predict()
                if point.relative_gap <= FINISHING_GAP:
                    candidates += 1
                    if self._finishes(point) or candidates == MAX_CANDIDATES:
                        break
                point.advance()
        return False

    def _finishes(self, point: InteriorPoint) -> bool:
        if self._suffices(point.extrapolated()):
            return True
        return point.relative_gap <= SUFFICIENT_GAP and self._suffices(point.projected())

    def _suffices(self, candidate: Certificate) -> bool:
        if candidate.overshoot or (self._best and self._best.excess <= candidate.excess):
            return False
        self._best, allowed = candidate, SUFFICIENT_GAP * candidate.objective
        return candidate.excess <= max(allowed, TOLERANCE * self._floor)

    def _has_violators(self, point: InteriorPoint, iteration: int) -> bool:
        is_early = bool(iteration > 1 and point.slacks and point.infeasibility > 0.1)
        if not (is_early or _is_rough(point)):
            return False
        outside = float(self._ratios(point.neg_gradient)[~self._terms].max(initial=0.0))
        if is_early:  # too few wavelets for the limits make the steps short
            return outside > GROSS * (1 + point.dual_error)
        return outside > 1 or bool((sides(point.usage)[~self._limits] > 1).any())

    def _widen(self, point: InteriorPoint) -> float:
        """Returns the gap to start again with."""
        ratios, usage = self._ratios(point.neg_gradient), sides(point.usage)
        self._terms = self._terms | (ratios > NEAR_WEIGHT) | self._under_limits(point)
        far = (usage > FAR_BEYOND).any(axis=2, keepdims=True)
        around = maximum_filter1d(far, NEIGHBOURS, axis=0)
        around &= np.isfinite(self._problem.operators.limits)[:, :, None]
        self._limits = self._limits | (usage > NEAR_LIMIT) | around
        distance = min(float(ratios.max()), 2.0) - 1 + OVERSHOOT_COST * (usage.max(initial=1.0) - 1)
        return max(point.gap, point.objective * max(STARTING_GAP * distance, LEAST_STARTING_GAP))

    def _next_start(self, point: InteriorPoint, best: Certificate) -> Start:
        terms = self._ratios(point.neg_gradient) > NEAR_WEIGHT_NEXT_TRIAL
        terms |= best.v.any(axis=1) | self._under_limits(point)
        return Start(best.v, best.mu, terms, sides(point.usage) > NEAR_LIMIT)

    def _under_limits(self, point: InteriorPoint) -> Mask:
        """The terms that would violate if the active limits moved by a sample or two.

        Multipliers of the present size, with arbitrary signs, reach the wavelets of every band.
        """
        found = np.zeros_like(self._terms)
        if point.slacks and point.cones:
            spread, operators = (
                maximum_filter1d(np.abs(point.mu), 5, axis=0),
                self._problem.operators,
            )
            for signs in np.random.default_rng(0).choice([-1.0, 1.0], (2, *spread.shape)):
                found |= self._ratios(operators.neg_gradient(0 * point.nu, signs * spread)) > 1
        return found

    def _ratios(self, neg_gradient: Array) -> Array:
        """For each term, its gradient over its weight. Without a penalty, 1 on the support."""
        problem = self._problem
        if problem.weight is None:
            return np.asarray(problem.support, np.float64)
        return problem.operators.dual_terms(neg_gradient) / problem.weight


def sides(usage: Array) -> Array:
    """The usage of each upper and each lower limit."""
    return np.stack([usage, -usage], axis=2)


def _is_rough(point: InteriorPoint) -> bool:
    is_close = point.infeasibility <= ROUGH_RESIDUAL and point.relative_gap <= ROUGH_GAP
    return is_close and point.dual_error <= ROUGH_DUAL
