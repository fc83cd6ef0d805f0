"""Which backend solves: the dense one where that is practical, and else the structured one."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import TypeVar

from sparse_ilc.controller.learning.arguments import Array
from sparse_ilc.controller.learning.backend import Backend, Posed
from sparse_ilc.controller.learning.certificate import InfeasibleError, UncertifiedError
from sparse_ilc.controller.learning.penalties.choice import penalty_for
from sparse_ilc.controller.learning.riccati.coverage import UncoveredError, uncovered
from sparse_ilc.controller.learning.setting import MAX_DENSE_VALUES, Setting
from sparse_ilc.controller.learning.solvers.dense import DenseBackend

PRACTICAL_VALUES = 2000  # samples × axes; beyond, a dense update takes most of a second

T = TypeVar("T")


def require_a_path(setting: Setting) -> None:
    solver = setting.options.get("solver", "auto")
    if solver == "osqp":
        setting.require_dense('solver "osqp"', 'choose solver "auto", ')
    elif feature := uncovered(setting):
        _refuse_unless_dense(setting, feature)


class Paths:
    """The backend that the setting asks for. Under "auto", the other one stands by."""

    def __init__(self, setting: Setting, only: Backend | None = None) -> None:
        self._setting = setting
        solver = setting.options.get("solver", "auto")
        self._has_standby = solver == "auto" and not only and setting.values <= MAX_DENSE_VALUES
        structured = solver == "riccati" or (solver == "auto" and setting.values > PRACTICAL_VALUES)
        self._first = only or (self._structured if structured else None) or self.dense

    def first_certified(self, command: Array, error: Array, solve: Callable[[Posed], T]) -> T:
        try:
            return solve(self._first.after(command, error))
        except InfeasibleError:
            raise
        except UncertifiedError:
            if standby := self._standby():
                with suppress(UncertifiedError):  # the first failure is the one to report
                    return solve(standby.after(command, error))
            raise

    @cached_property
    def dense(self) -> DenseBackend:
        setting, criterion = self._setting, self._setting.criterion()
        penalty = penalty_for(setting.method, setting.samples, criterion.axes, setting.options)
        return DenseBackend(setting, criterion, penalty)

    @cached_property
    def _structured(self) -> Backend | None:
        if uncovered(self._setting):
            return None
        from sparse_ilc.controller.learning.riccati.backend import RiccatiBackend  # loads Numba

        try:
            return RiccatiBackend(self._setting)
        except UncoveredError as error:
            _refuse_unless_dense(self._setting, str(error))
            return None

    def _standby(self) -> Backend | None:
        if not self._has_standby:
            return None
        return self._structured if isinstance(self._first, DenseBackend) else self.dense


def _refuse_unless_dense(setting: Setting, feature: str) -> None:
    setting.require_dense(feature, "do without it, ")
    if setting.options.get("solver") == "riccati":
        raise ValueError(
            f'solver "riccati" does not cover {feature}; do without it, or choose solver "auto"'
        )
