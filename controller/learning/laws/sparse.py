"""The criterion with its penalty: choose λ, minimise, reweight, debias."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from sparse_ilc.controller.learning.arguments import Array, above, choice, finite_array
from sparse_ilc.controller.learning.certificate import InfeasibleError, UncertifiedError
from sparse_ilc.controller.learning.criterion import Criterion, Problem
from sparse_ilc.controller.learning.laws.base import Law, Setting
from sparse_ilc.controller.learning.laws.strength import Strength, read_strength
from sparse_ilc.controller.learning.limits import Bounds
from sparse_ilc.controller.learning.norms.base import Norm
from sparse_ilc.controller.learning.penalties.base import Penalty
from sparse_ilc.controller.learning.penalties.choice import penalty_for
from sparse_ilc.controller.learning.penalties.lasso import Lasso
from sparse_ilc.controller.learning.reweighting import DEFAULT_SCALE, REWEIGHTINGS
from sparse_ilc.controller.learning.solvers.cost_bound import least_charge
from sparse_ilc.controller.learning.solvers.face import FaceSolver
from sparse_ilc.controller.learning.solvers.penalised import PenalisedSolver
from sparse_ilc.controller.learning.solvers.program import Point, Program, Solution
from sparse_ilc.controller.learning.update import Update

NO_COST = 1e-18  # share of the cost without a command


class SparseLaw(Law):
    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        options = setting.options
        self._strength = read_strength(setting.method, options)
        self.lam = self._strength.value if self._strength.kind == "lam" else None
        name = options.get("reweight")
        self._reweighting = REWEIGHTINGS[choice(name, "reweight", REWEIGHTINGS)] if name else None
        self._scale = above(0, options.get("reweight_scale", DEFAULT_SCALE), "reweight_scale")
        self._criterion = setting.criterion()
        self._limits = setting.limits(self._criterion)
        penalty = self._make_penalty(self._criterion)
        self._norm = penalty.norm(_axis_weights(setting), grouped=options.get("group_axes", False))
        self._program = Program(self._criterion, self._limits, penalty)
        self._solver = PenalisedSolver(self._program)

    def next(self, command: Array, error: Array) -> Update:
        problem, bounds = self._criterion.after(command, error), self._limits.after(command, error)
        strength = self._fixed_strength(problem, bounds)
        if strength == ("lam", 0):
            return self._accept(self._unpenalised(problem, bounds), command.shape, None)
        best = self._minimise(problem, bounds, strength, self._norm, None)
        best = self._reweighted(problem, bounds, strength, best)
        face = self._program.penalty.face(self._norm, best.point.v)
        if self.setting.options.get("debias"):
            refit = FaceSolver(self._program, face).solve(problem, bounds, best.point)
            best = replace(refit, gap=max(best.gap, refit.gap), solver=best.solver, lam=best.lam)
        self.lam = best.lam
        return self._accept(best, command.shape, len(face))

    def take_over(self, earlier: Self, last: Update) -> Update:
        self.lam = earlier.lam
        return super().take_over(earlier, last)

    def _make_penalty(self, criterion: Criterion) -> Penalty:
        setting = self.setting
        return penalty_for(setting.method, setting.samples, criterion.axes, setting.options)

    def _accept(self, best: Solution, shape: tuple[int, ...], count: int | None) -> Update:
        return Update(
            command=best.point.x.reshape(shape),
            objective=best.objective,
            gap=best.gap,
            lam=best.lam,
            solver=best.solver,
            coefficients=len(best.point.v) if count is None else count,
        )

    def _fixed_strength(self, problem: Problem, bounds: Bounds) -> Strength:
        """λ or τ for this update. A first trial without error says nothing about λ_max."""
        kind, value = self._strength
        if kind == "lam_relative":
            return Strength("lam", self.lam or value * self._lam_max(problem))
        if kind == "tau_relative":
            least = self._unpenalised(problem, bounds).objective
            if least < NO_COST * problem.cost(0 * problem.previous):
                raise UncertifiedError(
                    "a dense command cancels all of the error, so tau_relative is a multiple of "
                    "zero; give tau or lam_relative in its place, or a w_df"
                )
            return Strength("tau", value * least)
        return self._strength

    def _lam_max(self, problem: Problem) -> float:
        return self._program.penalty.lam_max(self._norm, problem.correlation())

    def _minimise(
        self, problem: Problem, bounds: Bounds, strength: Strength, norm: Norm, start: Point | None
    ) -> Solution:
        solve = partial(self._solver.solve, problem, bounds, norm)
        if strength.kind == "lam":
            return solve(strength.value, start)
        guess = self.lam or self._lam_max(problem) / 100 or 1.0
        try:
            return least_charge(
                problem, strength.value, guess, lambda lam, near: solve(lam, near or start)
            )
        except InfeasibleError:
            raise
        except UncertifiedError:
            least = self._unpenalised(problem, bounds).objective
            if least < strength.value:
                raise
        raise InfeasibleError(
            f"no command brings the cost within tau = {strength.value:.4g}; the least is "
            f"{least:.4g}. Raise tau above that, or give tau_relative",
            ("tau",),
        )

    def _reweighted(
        self, problem: Problem, bounds: Bounds, strength: Strength, best: Solution
    ) -> Solution:
        def terms() -> Array:
            return self._norm.terms(best.point.v[: self._norm.size])

        if not self._reweighting or not (unit := self._scale * terms().max()):
            return best
        for _ in range(self._reweighting.rounds):
            norm = self._norm.reweighted(self._reweighting.weight(terms() / unit))
            better = self._minimise(problem, bounds, strength, norm, best.point)
            best = replace(better, gap=max(best.gap, better.gap))
        return best

    def _unpenalised(self, problem: Problem, bounds: Bounds) -> Solution:
        program, solver = self._dense
        return solver.solve(problem, bounds, program.start_at(problem.previous))

    @cached_property
    def _dense(self) -> tuple[Program, FaceSolver]:
        criterion = self._criterion
        program = Program(criterion, self._limits, Lasso(criterion.samples, criterion.axes))
        return program, FaceSolver(program)


def _axis_weights(setting: Setting) -> Array:
    given, axes = setting.options.get("w_lam"), setting.model.inputs
    weights = finite_array(1.0 if given is None else given, "w_lam")
    if weights.shape not in ((), (axes,)) or not (weights > 0).all():
        raise ValueError(
            f"w_lam must be a number above zero, or {axes} of them: one for each input"
        )
    return np.broadcast_to(weights, axes)
