"""How hard the penalty presses: as λ, or as a bound τ on the rest of the criterion."""

from collections.abc import Mapping
from typing import Literal, NamedTuple, get_args

from sparse_ilc.controller.learning.arguments import above, non_negative

Kind = Literal["lam", "lam_relative", "tau", "tau_relative"]


class Strength(NamedTuple):
    kind: Kind
    value: float


def read_strength(method: str, options: Mapping[str, object]) -> Strength:
    given: list[Kind] = [kind for kind in get_args(Kind) if kind in options]
    if len(given) > 1:
        raise ValueError(f"{given[0]} and {given[1]} both set λ; keep one of them")
    if not given:
        raise ValueError(f"{method} needs lam or lam_relative; lam_relative = 1e-3 is a fair start")
    kind, value = given[0], options[given[0]]
    if kind in ("lam", "lam_relative"):
        return Strength(kind, non_negative(value, kind))
    return Strength(kind, above(1 if kind == "tau_relative" else 0, value, kind))
