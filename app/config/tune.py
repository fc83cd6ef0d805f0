"""The [tune] table: what `tune` sweeps."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sparse_ilc.config.table import Table
from sparse_ilc.controller.learning.methods import METHODS
from sparse_ilc.controller.validation import is_number

_KEYS = ("methods", "lam_relative", "w_df", "gains", "delays", "seeds", "trials", "tolerance")
MOST_SEEDS, MOST_TRIALS = 1000, 10_000


@dataclass(frozen=True)
class TuneConfig:
    """`tune` chooses whatever is None."""

    methods: list[str] | None
    strengths: dict[str, list[float] | None]  # by the keyword that they are for
    gains: list[float]
    delays: list[float]
    seeds: int
    trials: int  # of each move
    tolerance: float


def read_tune_config(file: Table) -> TuneConfig:
    table = file.table("tune", _KEYS)

    def numbers(key: str, wanted: str, least: float, most: float = math.inf) -> list[float] | None:
        return _each(table, key, wanted, lambda v: is_number(v) and least < v < most)

    def whole(key: str, least: int, default: int, most: int) -> int:
        if (value := table.whole(key, least, default)) > most:
            raise table.error(key, f"is {value}; give at most {most}")
        return value

    methods = [name for name, method in METHODS.items() if method.optimises]
    return TuneConfig(
        _each(table, "methods", f"names from {', '.join(methods)}", lambda v: v in methods),
        {
            "lam_relative": numbers("lam_relative", "numbers between 0 and 1", 0, 1),
            "w_df": numbers("w_df", "numbers above zero", 0),
        },
        numbers("gains", "factors between 0 and 100", 0, 100) or [0.9, 1.1],
        numbers("delays", "times in seconds", -math.inf) or [0.0],
        whole("seeds", 1, 2, MOST_SEEDS),
        whole("trials", 4, 30, MOST_TRIALS),
        table.non_negative("tolerance", 0.1),
    )


def _each(table: Table, key: str, wanted: str, valid: Callable[[Any], bool]) -> list[Any] | None:
    """One value stands for a list of it."""
    if key not in table:
        return None
    value = table.values[key]
    each = value if isinstance(value, list) else [value]
    if not each or not all(map(valid, each)):
        raise table.error(key, f"must be a list of {wanted}, but is {value!r:.60}")
    return list(dict.fromkeys(each))
