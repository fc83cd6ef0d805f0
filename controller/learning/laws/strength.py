"""The strength of the penalty: given as λ, as a bound τ on the cost, or as a budget."""

from collections.abc import Mapping
from typing import NamedTuple

from sparse_ilc.controller.learning.methods import BUDGETS
from sparse_ilc.controller.learning.methods import STRENGTHS as STRENGTHS
from sparse_ilc.controller.validation import above, non_negative


class Strength(NamedTuple):
    kind: str  # one of STRENGTHS, "auto" or "budget"
    value: float = 0.0


def read_strength(method: str, options: Mapping[str, object]) -> Strength:
    budgets = [key for key in BUDGETS if key in options]
    given = [kind for kind in STRENGTHS if kind in options] + budgets[:1]
    if len(given) > 1:
        raise ValueError(f"{given[0]} and {given[1]} both set λ; keep one of them")
    if not given:
        raise ValueError(f'{method} needs lam or lam_relative; lam = "auto" is a good start')
    kind, value = given[0], options[given[0]]
    if budgets:
        return Strength("budget")
    if kind == "lam" and isinstance(value, str):
        if value != "auto":
            raise ValueError(f'lam must be a finite number or "auto", but is {value!r}')
        return Strength("auto")
    if kind in ("lam", "lam_relative"):
        return Strength(kind, non_negative(value, kind))
    return Strength(kind, above(1 if kind == "tau_relative" else 0, value, kind))
