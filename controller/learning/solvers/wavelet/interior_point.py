"""A primal-dual interior-point method for the problem restricted to some terms and some limits.

The iteration is the predictor-corrector of S. Mehrotra, "On the implementation of a primal-dual
interior point method" (1992). Its residuals come from the exact operators, so errors of the
recursion do not accumulate. They cover all terms and limits, and so show what the set lacks.
"""

from typing import NamedTuple

import numpy as np

from sparse_ilc.controller.learning.criterion import half_square
from sparse_ilc.controller.learning.solvers.wavelet.complementarity import Cones, Pair, Slacks
from sparse_ilc.controller.learning.solvers.wavelet.problem import Certificate, Problem, lengths
from sparse_ilc.controller.learning.solvers.wavelet.recursion import Recursion
from sparse_ilc.controller.validation import Array, Mask

FRACTION_TO_BOUNDARY = 0.99
TRUSTED_REACH = 1 / 3
REFINED_GAP, EXACT_DUAL = 1e-5, 1e-10
PINNED = 1e8  # times its barrier Hessian holds a term at zero
MARGIN_COST = 1e-9  # of the objective, given up to satisfy the limits in spite of rounding
LEAST_MARGIN, MOST_MARGIN = 1e-13, 1e-9


class _Direction(NamedTuple):
    v: Array
    pairs: list[Pair]


class InteriorPoint:
    """`signs` tells for each row of the recursion which of its two bounds applies."""

    def __init__(
        self, problem: Problem, recursion: Recursion, signs: Array, v: Array, mu: Array, gap: float
    ) -> None:
        """Starts at `v`, with this complementarity `gap`."""
        self._problem, self._recursion, self._signs = problem, recursion, signs
        operators, terms = problem.operators, recursion.terms
        self.v = self._scattered(v[terms])
        self._x = x = operators.command(self.v)
        self.nu = problem.residual(x)  # updated by steps, for accuracy
        self.usage, self._bound = problem.usage(x), 1 - MOST_MARGIN
        self._weights = operators.term_weights[terms]
        is_penalised = problem.weight is not None
        self._count = len(terms) * is_penalised + len(signs)
        product = gap / max(self._count, 1)
        self.cones = self.slacks = None
        if problem.weight is not None:
            self.cones = Cones((self._weights * v[terms]).T, problem.weight[terms], product)
        if len(signs):
            self.slacks = Slacks(self._true_slack(), signs * mu.ravel()[recursion.rows], product)
        self._kinds: list[Cones | Slacks] = [kind for kind in (self.cones, self.slacks) if kind]
        self._is_factorised = False
        self.infeasibility = 1.0  # the fraction that is left of the start's residuals
        self._evaluate()

    @property
    def relative_gap(self) -> float:
        """The complementarity gap over the objective. It is not a certificate."""
        return self.gap / (self.objective or 1.0)

    @property
    def dual_error(self) -> float:
        """The largest residual of a term's stationarity condition, over the term's weight."""
        if not self.cones:
            return 0.0
        residual = self.neg_gradient[self._recursion.terms] / self._weights + self.cones.dual[1:].T
        return float((lengths(residual) / self.cones.dual[0]).max(initial=0.0))

    def predict(self) -> None:
        """Factorise the Newton system, and find the step that aims straight at the optimum."""
        weights, signs = self._weights, self._signs
        on_terms, on_rows = np.zeros((*weights.shape, 1)), signs
        if self.cones:
            on_terms = self.cones.linearise() * weights[:, None] * weights[:, :, None]
        if self.slacks:
            margin = MARGIN_COST * self.objective / self.slacks.dual.sum()
            self._bound = 1 - min(max(margin, LEAST_MARGIN), MOST_MARGIN)
            on_rows = self.slacks.linearise(self._true_slack())
        if self._kinds or not self._is_factorised:
            self._recursion.factorise(on_terms, on_rows)
            self._is_factorised, self._hessians = True, (on_terms, on_rows)
        # Near the optimum, the barrier's large curvature costs the recursion many digits.
        is_inexact = not self.cones or self.dual_error > max(100 * self.infeasibility, EXACT_DUAL)
        self._needs_refinement = self.relative_gap < REFINED_GAP and is_inexact
        self._predictor = self._direction(0.0, None)

    def extrapolated(self) -> Certificate:
        """The end of the predicted step, with exact zeros in the terms that vanish along it."""
        operators, (change, pairs) = self._problem.operators, self._predictor
        step, mu = self._scattered(change), self.mu
        v = self.v + step
        v[self._recursion.terms[self._vanishing()]] = 0.0
        if self.slacks:
            mu = self._multipliers(np.maximum(self.slacks.dual + pairs[-1][1], 0.0))
        return self._problem.certify(v, self.nu - operators.times(operators.command(step)), mu)

    def projected(self) -> Certificate:
        """The nearest point with those zeros, in the barrier's norm, which keeps it off the limits.

        The predicted step can cross a limit that is active with a multiplier of nearly zero.
        """
        recursion, (on_terms, on_rows), v = self._recursion, self._hessians, self.v.copy()
        pinned, terms = self._vanishing()[:, None, None], recursion.terms
        if pinned.any():
            recursion.factorise(np.where(pinned, PINNED * on_terms, on_terms), on_rows)
            force = -PINNED * (pinned * on_terms) @ v[terms, :, None]
            v[terms] += recursion.solve(force[:, :, 0], 0 * on_rows)[0]
            v[terms[pinned.ravel()]] = 0.0
            recursion.factorise(on_terms, on_rows)
        return self._problem.certify(v, self.nu, self.mu)

    def advance(self) -> None:
        step, length = self._predictor, 1.0
        if self._count:
            reach = 1 / max(self._steepness(step), 1.0)
            remaining = sum(
                float(np.vdot(kind.primal + reach * primal, kind.dual + reach * dual))
                for kind, (primal, dual) in zip(self._kinds, step.pairs, strict=True)
            )
            # The second-order term of a step that is blocked early would throw the point far off.
            damp = min(1.0, reach / TRUSTED_REACH) ** 0.5
            step = step._replace(pairs=[(damp * a, damp * b) for a, b in step.pairs])
            step = self._direction((remaining / self.gap) ** 3 * self.gap / self._count, step)
            length = FRACTION_TO_BOUNDARY / max(self._steepness(step), FRACTION_TO_BOUNDARY)
        for kind, (primal, dual) in zip(self._kinds, step.pairs, strict=True):
            kind.primal += length * primal
            kind.dual += length * dual
        self.infeasibility *= 1 - length
        operators, change = self._problem.operators, self._scattered(length * step.v)
        self.v, moved = self.v + change, operators.command(change)
        self.nu = self.nu - operators.times(moved)
        if self.usage.size:
            self._x += moved
            self.usage = self._problem.usage(self._x)
        self._evaluate()

    def _vanishing(self) -> Mask:
        if not self.cones:
            return np.zeros(len(self._weights), np.bool_)
        return np.asarray(self._predictor.pairs[0][0][0] < -self.cones.primal[0] / 2)

    def _evaluate(self) -> None:
        self.mu = self._multipliers(self.slacks.dual) if self.slacks else 0 * self.usage
        self.neg_gradient = self._problem.operators.neg_gradient(self.nu, self.mu)
        self.objective = half_square(self.nu) + self._problem.penalty(self.v)
        self.gap = sum(float(np.vdot(kind.primal, kind.dual)) for kind in self._kinds)

    def _direction(self, product: float, predictor: _Direction | None) -> _Direction:
        cones, slacks, signs = self.cones, self.slacks, self._signs
        on_terms, on_rows = self.neg_gradient[self._recursion.terms], signs
        if cones:
            on_u = cones.right_side(product, predictor.pairs[0] if predictor else None)
            on_terms += self._weights * on_u.T
        if slacks:
            on_rows = signs * slacks.right_side(product, predictor.pairs[-1] if predictor else None)
        change, usage = self._recursion.solve(on_terms, on_rows)
        pairs = [cones.direction((self._weights * change).T)] if cones else []
        pairs += [slacks.direction(signs * usage)] if slacks else []
        step = _Direction(change, pairs)
        return self._refined(step) if self._needs_refinement else step

    def _refined(self, step: _Direction) -> _Direction:
        """One step of iterative refinement, against the exact operators."""
        operators, recursion, signs = self._problem.operators, self._recursion, self._signs
        nu = self.nu - operators.times(operators.command(self._scattered(step.v)))
        mu = self._multipliers(self.slacks.dual + step.pairs[-1][1]) if self.slacks else self.mu
        residual = operators.neg_gradient(nu, mu)[recursion.terms]
        if self.cones:
            residual += self._weights * (self.cones.dual + step.pairs[0][1])[1:].T
        change, usage = recursion.solve(residual, 0 * signs)
        more = [self.cones.correction((self._weights * change).T)] if self.cones else []
        more += [self.slacks.correction(signs * usage)] if self.slacks else []
        pairs = [(a + c, b + d) for (a, b), (c, d) in zip(step.pairs, more, strict=True)]
        return _Direction(step.v + change, pairs)

    def _steepness(self, step: _Direction) -> float:
        return max(kind.steepness(pair) for kind, pair in zip(self._kinds, step.pairs, strict=True))

    def _true_slack(self) -> Array:
        return self._bound - self._signs * self.usage.ravel()[self._recursion.rows]

    def _multipliers(self, dual: Array) -> Array:
        rows, size = self._recursion.rows, self.usage.size
        mu = np.bincount(rows, self._signs * dual, size)
        return np.asarray(mu, np.float64).reshape(self.usage.shape)

    def _scattered(self, on_terms: Array) -> Array:
        v = np.zeros(self._problem.operators.term_weights.shape)
        v[self._recursion.terms] = on_terms
        return v
