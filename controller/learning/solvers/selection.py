"""Chooses the path: the one that `solver` names, or else the one that finishes a run sooner."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import TypeVar

from sparse_ilc.controller.learning.certificate import InfeasibleError, UncertifiedError
from sparse_ilc.controller.learning.solvers import costs
from sparse_ilc.controller.learning.solvers.dense.backend import DenseBackend
from sparse_ilc.controller.learning.solvers.interface import Backend, StructuredBackend, Subproblem
from sparse_ilc.controller.learning.solvers.riccati.coverage import UncoveredError, uncovered
from sparse_ilc.controller.learning.specification import MAX_DENSE_VALUES, ProblemSpec
from sparse_ilc.controller.validation import Array

T = TypeVar("T")


def require_a_solver(spec: ProblemSpec) -> None:
    solver = spec.options.get("solver", "auto")
    if solver == "osqp" and spec.method_spec.penalty:
        spec.require_dense('solver "osqp"', 'choose solver "auto", ')
    elif feature := uncovered(spec):
        _refuse_unless_dense(spec, feature)


class SolverSelection:
    """The backend that `solver` asks for. With "auto", the other one is the fallback."""

    def __init__(self, spec: ProblemSpec, only: Backend | None = None) -> None:
        self._spec = spec
        solver = spec.options.get("solver", "auto")
        self._has_fallback = solver == "auto" and not only and spec.values <= MAX_DENSE_VALUES
        self._first = only or self._chosen(solver)

    def first_certified(self, command: Array, error: Array, solve: Callable[[Subproblem], T]) -> T:
        try:
            return solve(self._first.after(command, error))
        except InfeasibleError:
            raise
        except UncertifiedError:
            if fallback := self._fallback():
                with suppress(UncertifiedError):  # the first failure is the one to report
                    return solve(fallback.after(command, error))
            raise

    @cached_property
    def dense(self) -> DenseBackend:
        spec, criterion = self._spec, self._spec.criterion()
        penalty = spec.method_spec.penalty
        assert penalty, "a method without a penalty in the table must bring its own backend"
        return DenseBackend(spec, criterion, penalty(spec.samples, criterion.axes, spec.options))

    @cached_property
    def _structured(self) -> StructuredBackend | None:
        build = self._spec.method_spec.structured
        if not build or uncovered(self._spec):
            return None
        try:
            return build(self._spec)
        except UncoveredError as error:
            _refuse_unless_dense(self._spec, str(error))
            return None

    def _chosen(self, solver: str) -> Backend:
        is_structured = solver == "riccati" or (solver == "auto" and self._is_structured_faster())
        return (self._structured if is_structured else None) or self.dense

    def _is_structured_faster(self) -> bool:
        spec, dense = self._spec, costs.dense_seconds(self._spec)
        if spec.values > MAX_DENSE_VALUES:
            return True
        at_best = costs.LOADING + costs.structured_seconds(spec, costs.Recursion())
        if costs.is_of_demo_size(spec) or dense < at_best or not self._structured:
            return False
        return costs.structured_seconds(spec, self._structured.recursion) < dense

    def _fallback(self) -> Backend | None:
        if not self._has_fallback:
            return None
        return self._structured if isinstance(self._first, DenseBackend) else self.dense


def _refuse_unless_dense(spec: ProblemSpec, feature: str) -> None:
    if spec.method_spec.penalty:  # the other laws need no matrix of the whole trial
        spec.require_dense(feature, "do without it, ")
    if spec.options.get("solver") == "riccati":
        raise ValueError(
            f'solver "riccati" does not cover {feature}; do without it, or choose solver "auto"'
        )
