"""The metrics of many trials, by column: a quarter of the memory of an object for each."""

import sys
from array import array
from collections.abc import Iterable, MutableSequence, Sequence
from dataclasses import fields
from typing import Any, overload

from sparse_ilc.controller.service.records import TrialMetrics

_TYPE_CODES: dict[object, str] = {int: "q", float: "d"}


class MetricsTable(Sequence[TrialMetrics]):
    """Each item is made when it is asked for, so compare items by their `trial`."""

    def __init__(self) -> None:
        self._columns: dict[str, MutableSequence[Any]] = {
            each.name: array(_TYPE_CODES[each.type]) if each.type in _TYPE_CODES else []
            for each in fields(TrialMetrics)
        }

    def extend(self, trials: Iterable[TrialMetrics]) -> None:
        for trial in trials:
            for name, column in self._columns.items():
                value = getattr(trial, name)
                try:
                    column.append(sys.intern(value) if isinstance(value, str) else value)
                except TypeError:  # SQLite has no NaN, and does not enforce a column's type
                    self._columns[name] = [*column, value]

    def column(self, name: str) -> Sequence[Any]:
        """One metric of every trial. It is much quicker than going through the items."""
        return self._columns[name]

    def __len__(self) -> int:
        return len(self._columns["trial"])

    @overload
    def __getitem__(self, at: int) -> TrialMetrics: ...

    @overload
    def __getitem__(self, at: slice) -> list[TrialMetrics]: ...

    def __getitem__(self, at: int | slice) -> TrialMetrics | list[TrialMetrics]:
        if isinstance(at, slice):
            return [self[each] for each in range(len(self))[at]]
        return TrialMetrics(**{name: column[at] for name, column in self._columns.items()})
