"""The learning update, as users call it."""

import time
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sparse_ilc.controller.learning.arguments import Array, count, non_negative, signal
from sparse_ilc.controller.learning.certificate import Certified, UncertifiedError
from sparse_ilc.controller.learning.criterion import Criterion, Problem
from sparse_ilc.controller.learning.least_squares import NormOptimal, refit
from sparse_ilc.controller.learning.methods import METHODS, SOLVERS
from sparse_ilc.controller.learning.model import LinearModel
from sparse_ilc.controller.learning.penalised import PenalisedSolver
from sparse_ilc.controller.learning.penalties.base import Penalty
from sparse_ilc.controller.learning.penalties.fused import Fused
from sparse_ilc.controller.learning.penalties.lasso import Lasso
from sparse_ilc.controller.learning.penalties.sparse_fused import SparseFused

MAX_VALUES = 6000  # samples × axes: the matrices are dense, and take gigabytes at this size


@dataclass(frozen=True, eq=False, kw_only=True)
class Update:
    """The next command and its certificate.

    command:    `(samples, inputs)`. Zeros are 0.0 and flat stretches are bit-equal.
    objective:  the criterion at `command`; without the ℓ1 term if it was debiased.
    gap:        a bound on (objective − optimum) / optimum, at most 1e-6. With debiasing, the
                larger of the bounds for the ℓ1 problem and the refit.
    lam:        the λ that was used.
    solver:     "osqp" or "closed-form".
    seconds:    the time that the update took.
    """

    command: Array
    objective: float
    gap: float
    lam: float
    solver: str
    seconds: float


class Learner:
    """Computes each next command f⁺ from the last one, f, and its error, e, by minimising

        ½‖W_e e⁺‖² + ½‖W_f f⁺‖² + ½‖W_df (f⁺ − f)‖² + λ‖D f⁺‖₁,    e⁺ = e − J (f⁺ − f).

    method:        "norm-optimal" (no ℓ1 term), "lasso" (D = I), "elastic-net" (lasso, with `w_f`
                   or `w_df`), "fused" (D takes differences) or "sparse-fused" (both).
    lam:           λ in the user's units; or else
    lam_relative:  λ as a share of λ_max, fixed by the first update.
    jump_weight:   the weight of the differences in "sparse-fused".
    w_e, w_f, w_df:  W, not squared: a number, `(samples,)`, `(samples, axes)`, or a matrix that
                   acts on `signal.ravel()`.
    debias:        refit without the ℓ1 term, keeping the zeros and the jump times.
    """

    def __init__(
        self,
        model: LinearModel,
        samples: int,
        method: str = "norm-optimal",
        *,
        lam: float | None = None,
        lam_relative: float | None = None,
        jump_weight: float = 1.0,
        w_e: ArrayLike = 1.0,
        w_f: ArrayLike = 0.0,
        w_df: ArrayLike = 0.0,
        debias: bool = False,
        solver: str = "auto",
    ) -> None:
        if not isinstance(model, LinearModel):
            raise TypeError(
                f"model must be a Model, not {type(model).__name__}; build one with "
                "Model.from_state_space, Model.from_impulse_response or Model.load"
            )
        _check_choice(method, "method", METHODS)
        _check_choice(solver, "solver", SOLVERS)
        self._samples, self._model = count(samples, "samples"), model
        _check_size(self._samples, max(model.inputs, model.outputs))
        self._lam, self._lam_relative = _checked_lambda(method, lam, lam_relative)
        self._debias = debias
        self._penalty = _penalty(
            method, self._samples, model.inputs, non_negative(jump_weight, "jump_weight")
        )
        self._criterion = Criterion(model, self._samples, w_e, w_f, w_df)

    @property
    def lam(self) -> float | None:
        """λ; None until an update has fixed it from `lam_relative`."""
        return self._lam

    def update(self, f: ArrayLike, e: ArrayLike) -> Update:
        """`f`, `(samples, inputs)`, is the command that was played; `e`, its measured error.

        Raises UncertifiedError rather than return a command that is not shown to be optimal.
        """
        began = time.perf_counter()
        command = signal(f, "f", self._samples, self._model.inputs)
        error = signal(e, "e", self._samples, self._model.outputs)
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise", under="ignore"):
                problem = self._criterion.after(command, error)
                lam = self._lambda_for(problem)
                best = self._minimise(problem, lam)
        except FloatingPointError as cause:
            raise UncertifiedError(
                f"the update is not finite ({cause}); check the size of e, f, lam and the weights"
            ) from None
        if lam:  # a first trial without error says nothing about λ_max
            self._lam = lam
        return Update(
            command=best.x.reshape(command.shape),
            objective=best.objective,
            gap=best.gap,
            lam=lam,
            solver="osqp" if lam else "closed-form",
            seconds=time.perf_counter() - began,
        )

    def _lambda_for(self, problem: Problem) -> float:
        if self._lam is not None:
            return self._lam
        return self._lam_relative * self._penalty.lam_max(problem.correlation())

    def _minimise(self, problem: Problem, lam: float) -> Certified:
        if not lam:
            return self._norm_optimal.solve(problem)
        sparse = self._penalised.solve(problem, lam)
        if not self._debias:
            return sparse
        stretches = self._penalty.free_stretches(sparse.x.reshape(self._samples, -1))
        refitted = refit(problem, sparse.x, stretches)
        return Certified(refitted.x, refitted.objective, max(sparse.gap, refitted.gap))

    @cached_property
    def _norm_optimal(self) -> NormOptimal:
        return NormOptimal(self._criterion)

    @cached_property
    def _penalised(self) -> PenalisedSolver:
        return PenalisedSolver(self._criterion, self._penalty)


def _penalty(method: str, samples: int, axes: int, jump_weight: float) -> Penalty:
    if method == "fused":
        return Fused(samples, axes)
    if method == "sparse-fused" and jump_weight:
        return SparseFused(samples, axes, jump_weight)
    return Lasso(samples, axes)  # norm-optimal ILC is lasso with λ = 0


def _checked_lambda(
    method: str, lam: float | None, lam_relative: float | None
) -> tuple[float | None, float]:
    if lam is not None and lam_relative is not None:
        raise ValueError("lam and lam_relative both set λ; keep one of them")
    if method == "norm-optimal":
        if lam or lam_relative:
            raise ValueError(
                f"{'lam' if lam else 'lam_relative'} has no effect on norm-optimal ILC; "
                'remove it, or choose a method such as "lasso"'
            )
        return 0.0, 0.0
    if lam is not None:
        return non_negative(lam, "lam"), 0.0
    if lam_relative is None:
        raise ValueError(f"{method} needs lam or lam_relative; lam_relative = 1e-3 is a fair start")
    return None, non_negative(lam_relative, "lam_relative")


def _check_choice(value: str, name: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise ValueError(f"{name} {value!r} is not available; choose from {', '.join(choices)}")


def _check_size(samples: int, axes: int) -> None:
    if samples * axes > MAX_VALUES:
        raise ValueError(
            f"{samples} samples × {axes} axes is more than the {MAX_VALUES} values that the "
            "learner takes; shorten the trial or lower the sample rate"
        )
