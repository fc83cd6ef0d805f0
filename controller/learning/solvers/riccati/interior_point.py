"""A primal-dual interior-point method for penalties and limits on the signals of `stages.py`.

The iteration is the predictor-corrector of S. Mehrotra, "On the implementation of a primal-dual
interior point method" (1992). `intervals.py` and `cones.py` hold its variables, and `newton.py`
solves its Newton systems.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from sparse_ilc.controller.learning.criterion import half_square
from sparse_ilc.controller.learning.solvers.riccati.cones import Cones
from sparse_ilc.controller.learning.solvers.riccati.intervals import Intervals
from sparse_ilc.controller.learning.solvers.riccati.newton import Barrier, Newton
from sparse_ilc.controller.learning.solvers.riccati.problem import Problem
from sparse_ilc.controller.validation import Array, Mask

FRACTION_TO_BOUNDARY = 0.995
CENTRING_STEPS = 3
# A warm start is mixed with the cold start, to keep it off the boundary. The fraction is this
# multiple of the relative change of the target.
COLD_PER_CHANGE, LEAST_COLD = 1.0, 1e-5

_Steps = dict[Any, Any]  # for `Intervals` and `Cones`, each one's own kind of step


class InteriorPoint:
    """It starts from the zero command, which satisfies the limits on the command and its rate."""

    def __init__(self, problem: Problem, weights: Array, fixed: Mask) -> None:
        self._stages = stages = problem.stages
        self._fixed, zero = fixed, np.zeros(stages.ridge.shape)
        self.signals = problem.signals(zero)
        self.nu = problem.residual(zero)  # updated by steps, for accuracy
        flat = stages.padded(weights)
        sizes = np.where(stages.padded(fixed), np.inf, stages.sizes)
        self._cones = Cones(flat, fixed.shape[2]) if stages.has_groups and flat.any() else None
        flat = 0 * flat if self._cones else flat
        self._intervals = Intervals(flat, sizes, stages.softness, self.signals)
        self._terms: list[Any] = [t for t in (self._intervals, self._cones) if t and t.pairs]
        self._pairs = sum(terms.pairs for terms in self._terms)
        cost = half_square(self.nu) + stages.repair_cost(self.signals)
        for terms in self._terms:
            terms.centre(2 * cost / self._pairs)

    def resume(self, problem: Problem, earlier: "InteriorPoint") -> None:
        """Warm start near the solution of a problem with the same penalty terms and limits."""
        change = np.linalg.norm(problem.residual(earlier.command) - earlier.nu)
        cold = LEAST_COLD + COLD_PER_CHANGE * float(change / (np.linalg.norm(self.nu) or np.inf))
        if cold >= 1:
            return
        x = (1 - cold) * earlier.command
        self.signals, self.nu = problem.signals(x), problem.residual(x)
        self.differences[:] = (1 - cold) * earlier.differences
        for terms, before in zip(self._terms, earlier._terms, strict=True):  # noqa: SLF001
            terms.resume(before, cold, self.signals)

    @property
    def differences(self) -> Array:
        return self._stages.split(self.signals)[0]

    @property
    def command(self) -> Array:
        return np.asarray(self.differences[0])

    @property
    def gap(self) -> float:
        """The complementarity gap, relative to the objective. It is not a certificate."""
        objective = half_square(self.nu) + sum(terms.penalty for terms in self._terms)
        return float(np.divide(self._complementarity, objective))

    @property
    def limit_multipliers(self) -> Array:
        multipliers = np.zeros(self.signals.shape)
        self._intervals.add_multipliers(multipliers)
        return multipliers

    @property
    def subgradient(self) -> Array | None:
        """Of a penalty on groups, for each difference."""
        if not self._cones:
            return None
        subgradient = np.zeros(self._fixed.shape)
        self._cones.add_subgradient(subgradient.ravel())
        return subgradient

    def zeros(self) -> Mask:
        """The differences that are fixed, or are predicted to vanish."""
        zeros = self._fixed.copy()
        for terms in self._terms:
            terms.mark_zeros(zeros.ravel())
        return zeros

    def barrier(self) -> Barrier:
        diagonal, radial = np.zeros(self.signals.shape), None
        self._intervals.add_hessian(diagonal)
        if self._cones:
            radial = np.zeros(self._fixed.shape)
            self._cones.add_hessian(diagonal, radial.ravel())
        return Barrier(diagonal, radial)

    def advance(self) -> None:
        solve = self._factorised()
        _, predictor = solve(0.0, None, predicts=True)
        length, total = min(1.0, self._max_length(predictor)), self._complementarity
        remaining = sum(terms.complementarity(step, length) for terms, step in predictor.items())
        product = np.divide(remaining, total) ** 3 * total / self._pairs
        self._move(*solve(product, predictor))

    def recentre(self) -> None:
        """Off the central path, a group's direction is accurate only to the root of the gap."""
        for _ in range(CENTRING_STEPS if self._cones else 0):
            self._move(*self._factorised()(self._complementarity / self._pairs, None))

    @property
    def _complementarity(self) -> float:
        return float(sum(terms.complementarity() for terms in self._terms))

    def _factorised(self) -> Callable[..., tuple[Array, _Steps]]:
        newton = Newton(self._stages, self._fixed, self.barrier())
        return partial(self._steps, newton, self._stages.transposed_times(self.nu))

    def _steps(
        self,
        newton: Newton,
        neg_gradient: Array,
        product: float,
        predictor: _Steps | None,
        *,
        predicts: bool = False,
    ) -> tuple[Array, _Steps]:
        """The step of the signals, and of each kind of term, towards `product` in each pair."""
        linear = np.zeros(self.signals.shape)
        for terms in self._terms:
            terms.add_linear(linear, product, predictor and predictor[terms])
        signals = newton.step(neg_gradient, linear)
        return signals, {terms: terms.step(signals, predicts=predicts) for terms in self._terms}

    def _move(self, signals: Array, steps: _Steps) -> None:
        length = min(1.0, FRACTION_TO_BOUNDARY * self._max_length(steps))
        for terms, step in steps.items():
            terms.move(step, length)
        self.signals = self.signals + length * signals
        self.nu = self.nu - length * self._stages.times(self._stages.command(signals))
        if self._intervals in steps:  # the limits must come to hold as fast as the gap closes
            self._intervals.stiffen(steps[self._intervals], min(self.gap, 1.0))

    @staticmethod
    def _max_length(steps: _Steps) -> float:
        return float(1 / max(*(terms.steepest_fall(step) for terms, step in steps.items()), 1e-3))
