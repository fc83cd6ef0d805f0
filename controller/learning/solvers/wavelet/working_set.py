"""Solves the problem through restricted ones, each with a working set of terms and of limits.

Once a restricted problem is roughly solved, the terms and limits outside it are checked. If one
violates the optimality conditions, all that nearly do join the set, and the iteration starts again
near where it was.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from sparse_ilc.controller.learning.certificate import TOLERANCE
from sparse_ilc.controller.learning.criterion import half_square
from sparse_ilc.controller.learning.solvers.wavelet.atoms import Atoms
from sparse_ilc.controller.learning.solvers.wavelet.interior_point import InteriorPoint
from sparse_ilc.controller.learning.solvers.wavelet.lifting import Lifting
from sparse_ilc.controller.learning.solvers.wavelet.problem import Certificate, Problem
from sparse_ilc.controller.learning.solvers.wavelet.recursion import Recursion
from sparse_ilc.controller.validation import Array, Mask

ROUGH_GAP, FINISHING_GAP, SUFFICIENT_GAP, NO_GAP = 1e-2, 1e-7, 1e-8, 1e-14
ROUGH_DUAL = 0.3
NEAR_PRICE, NEAR_LIMIT = 0.5, 0.7  # fractions from which a term or a limit joins the set
STARTING_GAP = 0.1  # of the estimated distance from the optimum
LEAST_STARTING_GAP = 1e-3  # of the objective
RELAXATION_WEIGHT = 1e8  # relative to the cost without a command
MAX_ROUNDS, MAX_ITERATIONS, MAX_CANDIDATES = 60, 100, 6


class Start(NamedTuple):
    """A point, and a working set: of terms, and of upper and lower limits."""

    v: Array
    mu: Array
    terms: Mask
    limits: Mask  # `(samples, outputs, 2)`


class Outcome(NamedTuple):
    """`factor` is above 1 if the limits must grow by it for any command to satisfy them."""

    best: Certificate | None
    start: Start
    factor: float = 1.0


class Search:
    def __init__(self, problem: Problem, lifting: Lifting, atoms: Atoms, start: Start) -> None:
        self._problem, self._lifting, self._atoms, self._start = problem, lifting, atoms, start
        self._terms, self._limits = start.terms, start.limits
        self._best: Certificate | None = None
        self._floor = 0.0 if problem.price is not None else problem.floor(problem.previous)

    def run(self) -> Outcome:
        problem, operators, (v, mu, _, _) = self._problem, self._problem.operators, self._start
        nu = problem.residual(operators.command(v))
        here = problem.certify(v, nu, mu)
        if not here.overshoot and here.excess <= NO_GAP * here.objective:
            return Outcome(here, self._start)
        self._terms = self._terms | (self._ratios(operators.neg_gradient(nu, mu)) > 1)
        weight = RELAXATION_WEIGHT * (half_square(problem.residual(0 * here.x)) or 1.0)
        gap = STARTING_GAP * min(abs(here.excess), here.objective)
        for index in range(MAX_ROUNDS):
            point = self._restricted(v, mu, gap, weight)
            if not self._must_widen(point):
                return self._outcome(point)
            if not index and not point.slacks:  # the first set is generous
                self._terms = np.zeros_like(self._terms)
            v, mu, gap = point.v, point.mu * (not point.relaxation), self._widen(point)
            del point  # its factors are large
        return Outcome(self._best, self._start)

    def _restricted(self, v: Array, mu: Array, gap: float, weight: float) -> InteriorPoint:
        rows, lower = np.divmod(np.flatnonzero(self._limits), 2)
        terms, problem = np.flatnonzero(self._terms), self._problem
        recursion = Recursion(problem.operators, self._lifting, self._atoms, terms, rows)
        return InteriorPoint(problem, recursion, 1.0 - 2 * lower, v, mu, gap, weight)

    def _must_widen(self, point: InteriorPoint) -> bool:
        """Iterates until that is known. Rounding ends the iteration by leaving the cones."""
        candidates = 0
        strict = np.errstate(invalid="raise", divide="raise", over="raise")
        with suppress(np.linalg.LinAlgError, FloatingPointError), strict:
            for _ in range(MAX_ITERATIONS):
                if _is_rough(point) and self._has_violators(point):
                    return True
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

    def _has_violators(self, point: InteriorPoint) -> bool:
        return bool(
            (self._ratios(point.neg_gradient)[~self._terms] > 1).any()
            or (sides(point.usage)[~self._limits] > 1 + point.relaxation).any()
        )

    def _widen(self, point: InteriorPoint) -> float:
        """Returns the gap to start again with."""
        ratios, usage = self._ratios(point.neg_gradient), sides(point.usage)
        violation = min(float(ratios.max()), 2.0) - 1 + 10 * (usage.max(initial=1.0) - 1)
        self._terms = self._terms | (ratios > NEAR_PRICE)
        self._limits = self._limits | (usage > NEAR_LIMIT)
        return max(point.gap, point.objective * max(STARTING_GAP * violation, LEAST_STARTING_GAP))

    def _outcome(self, point: InteriorPoint) -> Outcome:
        if best := self._best:
            terms = (self._ratios(point.neg_gradient) > NEAR_PRICE) | best.v.any(axis=1)
            return Outcome(best, Start(best.v, best.mu, terms, sides(point.usage) > NEAR_LIMIT))
        return Outcome(None, self._start, 1 + point.relaxation * _is_rough(point))

    def _ratios(self, neg_gradient: Array) -> Array:
        """For each term, its gradient over its price. Without a penalty, 1 on the support."""
        problem = self._problem
        if problem.price is None:
            return np.asarray(problem.support, np.float64)
        return problem.operators.dual_terms(neg_gradient) / problem.price


def sides(usage: Array) -> Array:
    """The usage of each upper and each lower limit."""
    return np.stack([usage, -usage], axis=2)


def _is_rough(point: InteriorPoint) -> bool:
    return (
        max(point.infeasibility, point.relative_gap) <= ROUGH_GAP and point.dual_error <= ROUGH_DUAL
    )
