"""Sparse ILC: choose λ, minimise the criterion with its ℓ1 penalty, reweight, and debias.

The criterion, its constrained form with τ, and debiasing follow Oomen and Rojas, "Sparse Iterative
Learning Control with Application to a Wafer Stage", 2017. This law works with either solver.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Self

import numpy as np

from sparse_ilc.controller.learning.certificate import InfeasibleError, UncertifiedError
from sparse_ilc.controller.learning.laws.base import Law
from sparse_ilc.controller.learning.laws.strength import Strength, read_strength
from sparse_ilc.controller.learning.model import bounded_response
from sparse_ilc.controller.learning.reweighting import DEFAULT_SCALE, REWEIGHTINGS
from sparse_ilc.controller.learning.solvers.cost_bound import least_penalty
from sparse_ilc.controller.learning.solvers.interface import Backend, Subproblem, as_update
from sparse_ilc.controller.learning.solvers.selection import SolverSelection
from sparse_ilc.controller.learning.solvers.solution import Solution
from sparse_ilc.controller.learning.specification import ProblemSpec
from sparse_ilc.controller.learning.tuning.budget import read_budget
from sparse_ilc.controller.learning.tuning.validation import validated_lam
from sparse_ilc.controller.learning.update import Update, Wavelets
from sparse_ilc.controller.learning.wavelets import wavelets_of
from sparse_ilc.controller.lti.convolution import Convolution
from sparse_ilc.controller.validation import Array, above, choice

NO_COST = 1e-18  # fraction of the cost without a command


class SparseLaw(Law):
    def __init__(self, spec: ProblemSpec, backend: Backend | None = None) -> None:
        """Without a `backend`, the keyword `solver` and the size of the problem choose one."""
        super().__init__(spec)
        options = spec.options
        self._strength = read_strength(spec.method, options)
        self.lam = self._strength.value if self._strength.kind == "lam" else None
        self._budget = read_budget(options)
        name = options.get("reweight")
        self._reweighting = REWEIGHTINGS[choice(name, "reweight", REWEIGHTINGS)] if name else None
        self._scale = above(0, options.get("reweight_scale", DEFAULT_SCALE), "reweight_scale")
        self._paths = SolverSelection(spec, backend)

    def next(self, command: Array, error: Array) -> Update:
        best, count = self._paths.first_certified(command, error, self._solve)
        self.lam = best.lam or self.lam
        return self._accept(best, command.shape, count)

    @property
    def awaits_noise(self) -> bool:
        return self._strength.kind == "auto" and self.lam is None

    def measure_noise(self, command: Array, errors: Sequence[Array]) -> None:
        spec, solve = self.spec, self._paths.first_certified
        response = Convolution(bounded_response(spec.model, spec.samples))

        def weighted(error: Array) -> Array:
            return np.asarray(spec.error_weight @ error.ravel())

        def effect(trial: int, lam: float) -> Array:
            best, _ = solve(command, errors[trial], partial(self._solve_at, Strength("lam", lam)))
            return weighted(response.of(best.point.x.reshape(command.shape) - command))

        def lam_max(played: Array, error: Array) -> float:
            return solve(played, error, lambda subproblem: subproblem.lam_max())

        noise = [lam_max(0 * command, (a - b) / math.sqrt(2)) for a, b in combinations(errors, 2)]
        largest = lam_max(command, errors[-1])
        lam = validated_lam([*map(weighted, errors)], effect, largest, float(np.mean(noise)))
        self.lam = lam or None  # trials without any error cannot determine λ

    def take_over(self, earlier: Self, last: Update) -> Update:
        self.lam = earlier.lam
        return super().take_over(earlier, last)

    def _solve(self, subproblem: Subproblem) -> tuple[Solution, int]:
        """The solution, and the number of its coefficients."""
        if not (budget := self._budget):
            return self._solve_at(self._fixed_strength(subproblem), subproblem)

        def attempt(lam: float) -> tuple[tuple[Solution, int], float]:
            result = self._solve_at(Strength("lam", lam), subproblem)
            command = result[0].point.x.reshape(self.spec.samples, -1)
            size, wavelets = self.message_bytes, self._wavelets(result[0])
            assert size
            return result, budget.used(command, lambda each: size(each, wavelets))

        return budget.best_within(attempt, self._guess(subproblem), subproblem.lam_max())

    def _guess(self, subproblem: Subproblem) -> float:
        return self.lam or subproblem.lam_max() / 100 or 1.0

    def _solve_at(self, strength: Strength, subproblem: Subproblem) -> tuple[Solution, int]:
        if strength == ("lam", 0):
            best = subproblem.unpenalised()
            return best, best.point.v.size
        best = self._reweighted(subproblem, strength, self._minimise(subproblem, strength))
        count = subproblem.count(best)
        if self.spec.options.get("debias"):
            refit = subproblem.debiased(best)
            best = replace(refit, gap=max(best.gap, refit.gap), solver=best.solver, lam=best.lam)
        return best, count

    def _accept(self, best: Solution, shape: tuple[int, ...], count: int) -> Update:
        is_spline = self.spec.method_spec.is_spline and best.lam > 0
        update = as_update(best, shape, count, is_spline=is_spline)
        return replace(update, wavelets=wavelets) if (wavelets := self._wavelets(best)) else update

    def _wavelets(self, best: Solution) -> Wavelets | None:
        return wavelets_of(self.spec, best.point.v) if best.lam > 0 else None

    def _fixed_strength(self, subproblem: Subproblem) -> Strength:
        """λ or τ for this update. A first trial without error says nothing about λ_max."""
        kind, value = self._strength
        if kind in ("lam_relative", "auto"):
            return Strength("lam", self.lam or value * subproblem.lam_max())
        if kind == "tau_relative":
            least = subproblem.unpenalised()
            if least.objective < NO_COST * subproblem.cost(0 * least.point.x):
                raise UncertifiedError(
                    "a dense command cancels all of the error, so tau_relative is a multiple of "
                    "zero; give tau or lam_relative in its place, or a w_df"
                )
            return Strength("tau", value * least.objective)
        return self._strength

    def _minimise(
        self,
        subproblem: Subproblem,
        strength: Strength,
        start: Solution | None = None,
        factors: Array | None = None,
    ) -> Solution:
        solve = partial(subproblem.solve, factors=factors)
        if strength.kind == "lam":
            return solve(strength.value, start)
        guess = self._guess(subproblem)
        try:
            return least_penalty(
                subproblem.cost, strength.value, guess, lambda lam, near: solve(lam, near or start)
            )
        except InfeasibleError:
            raise
        except UncertifiedError:
            least = subproblem.unpenalised().objective
            if least < strength.value:
                raise
        raise InfeasibleError(
            f"no command brings the cost within tau = {strength.value:.4g}; the least is "
            f"{least:.4g}. Raise tau above that, or give tau_relative",
            ("tau",),
        )

    def _reweighted(self, subproblem: Subproblem, strength: Strength, best: Solution) -> Solution:
        if not self._reweighting or not (unit := self._scale * subproblem.terms(best).max()):
            return best
        for _ in range(self._reweighting.rounds):
            factors = self._reweighting.weight(subproblem.terms(best) / unit)
            better = self._minimise(subproblem, strength, best, factors)
            best = replace(better, gap=max(best.gap, better.gap))
        return best
