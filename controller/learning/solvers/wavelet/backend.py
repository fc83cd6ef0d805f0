"""The structured backend for `wavelet`. The `v` of a solution is the flat wavelet coefficients."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, cast

import numpy as np

from sparse_ilc.controller.learning.certificate import (
    HINT_PENALISED,
    HINT_UNPENALISED,
    UncertifiedError,
    certified_gap,
)
from sparse_ilc.controller.learning.criterion import half_square
from sparse_ilc.controller.learning.options import Options
from sparse_ilc.controller.learning.solvers.costs import Recursion
from sparse_ilc.controller.learning.solvers.riccati.coverage import UncoveredError
from sparse_ilc.controller.learning.solvers.solution import Point, Solution
from sparse_ilc.controller.learning.solvers.wavelet.blocks import Partition
from sparse_ilc.controller.learning.solvers.wavelet.problem import Certificate, Operators, Problem
from sparse_ilc.controller.learning.solvers.wavelet.working_set import (
    NEAR_LIMIT,
    Search,
    Start,
    sides,
)
from sparse_ilc.controller.learning.specification import ProblemSpec
from sparse_ilc.controller.validation import Array

if TYPE_CHECKING:
    from sparse_ilc.controller.learning.solvers.riccati.backend import RiccatiBackend


class WaveletBackend:
    recursion = Recursion()  # its cost depends little on the number of states

    def __init__(self, spec: ProblemSpec) -> None:
        self._spec = spec
        self.operators = operators = Operators(spec)
        self._partition = Partition(operators)
        v, mu = 0 * operators.term_weights, np.zeros(operators.limits.shape)
        self.last = Start(v, mu, np.zeros(len(v), np.bool_), np.zeros((*mu.shape, 2), np.bool_))

    def after(self, command: Array, error: Array) -> "_Subproblem":
        return _Subproblem(self, Problem(self.operators, command, error))

    def search(self, problem: Problem, start: Start) -> tuple[Certificate | None, Start]:
        return Search(
            problem, self._partition, start, partial(self._require_feasible, problem)
        ).run()

    @cached_property
    def on_samples(self) -> "RiccatiBackend":
        """Wavelets span every command, so without the penalty the samples can be the unknowns."""
        from sparse_ilc.controller.learning.solvers.riccati.backend import (
            RiccatiBackend,  # loads Numba
        )

        options = {key: value for key, value in self._spec.options.items() if key != "group_axes"}
        try:
            return RiccatiBackend(
                replace(self._spec, method="lasso", options=cast(Options, options))
            )
        except UncoveredError as error:
            raise UncertifiedError(f'this update needs solver "osqp" for {error}') from error

    def _require_feasible(self, problem: Problem) -> None:
        # In the other cases, the start satisfies the limits.
        if self.operators.predicted.names and problem.weight is not None:
            from sparse_ilc.controller.learning.solvers.riccati.feasibility import require_feasible

            require_feasible(self.on_samples.after(problem.previous, problem.error).problem)


@dataclass(frozen=True, eq=False)
class _Subproblem:
    backend: WaveletBackend
    problem: Problem

    def lam_max(self) -> float:
        operators, problem = self.backend.operators, self.problem
        correlation = operators.correlation(problem.previous, problem.error)
        on_terms = operators.transform.transposed(correlation).reshape(-1, operators.group)
        return float(operators.dual_terms(on_terms).max())

    def cost(self, x: Array) -> float:
        return half_square(self.problem.residual(x.reshape(self.problem.previous.shape)))

    def solve(
        self, lam: float, start: Solution | None = None, factors: Array | None = None
    ) -> Solution:
        backend = self.backend
        weight = lam * (np.ones(len(backend.last.v)) if factors is None else factors.ravel())
        problem = replace(self.problem, weight=weight)
        best, following = backend.search(problem, self._near(start) if start else backend.last)
        solution = _certified(best, lam, HINT_PENALISED)
        backend.last = backend.last if start else following
        return solution

    def terms(self, solution: Solution) -> Array:
        return self.backend.operators.terms(self._coefficients(solution))

    def count(self, solution: Solution) -> int:
        return int(self._coefficients(solution).any(axis=1).sum()) * self.backend.operators.group

    def debiased(self, solution: Solution) -> Solution:
        start = self._near(solution)
        problem = replace(self.problem, support=start.terms)
        best, _ = self.backend.search(problem, start)
        return _certified(best, 0.0, HINT_UNPENALISED, problem.floor(best.x) if best else 0.0)

    def unpenalised(self) -> Solution:
        problem = self.problem
        return self.backend.on_samples.after(problem.previous, problem.error).unpenalised()

    def _coefficients(self, solution: Solution) -> Array:
        return solution.point.v.reshape(-1, self.backend.operators.group)

    def _near(self, solution: Solution) -> Start:
        v = self._coefficients(solution)
        usage = self.problem.usage(solution.point.x.reshape(self.problem.previous.shape))
        limits = sides(usage) > NEAR_LIMIT
        return Start(
            v,
            solution.point.multipliers.reshape(usage.shape),
            np.count_nonzero(v, axis=1) > 0,
            limits,
        )


def _certified(best: Certificate | None, lam: float, hint: str, floor: float = 0.0) -> Solution:
    if not best:
        raise UncertifiedError(
            "the update could not be certified: the solver did not converge. The problem is too "
            f"ill-conditioned for double precision, or its limits leave almost no room; {hint}"
        )
    gap = certified_gap(best.objective, best.excess, hint, floor)
    point = Point(best.x.ravel(), best.v.ravel(), np.zeros(0), best.mu.ravel())
    return Solution(point, best.objective, best.excess, gap, "riccati", lam, best.penalty)
