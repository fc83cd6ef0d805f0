"""The keywords of `Learner`, and the methods that each belongs to."""

from collections.abc import Callable, Mapping, Sequence
from difflib import get_close_matches
from typing import Literal, TypedDict, cast

import numpy as np
from numpy.typing import ArrayLike

from sparse_ilc.controller.learning.methods import METHODS, OPTIMISING, PENALISED
from sparse_ilc.controller.learning.model import LinearModel
from sparse_ilc.controller.validation import Array

Columns = Mapping[str, ArrayLike | Callable[[Array], ArrayLike]]


class Options(TypedDict, total=False):
    """docs/learning.md explains each. None is the same as leaving one out."""

    lam: float | Literal["auto"] | None
    lam_relative: float | None
    tau: float | None
    tau_relative: float | None
    max_nonzeros: int | None
    max_jumps: int | None
    max_bytes: int | None
    w_lam: ArrayLike | None
    group_axes: bool
    reweight: str | None
    reweight_scale: float | None
    debias: bool
    solver: str

    jump_weight: float
    order: int | None
    wavelet: str | None
    wavelet_levels: int | None
    D: ArrayLike | None

    reference: ArrayLike | None
    terms: Sequence[str] | None
    preview: ArrayLike | None
    columns: Columns | None

    alpha: float | None
    L: ArrayLike | None
    Q: ArrayLike | None
    q_cutoff: float | None
    q_order: int | None

    w_e: ArrayLike
    w_f: ArrayLike
    w_df: ArrayLike
    window: ArrayLike | None
    outside_window: float | None

    command_limit: ArrayLike | None
    rate_limit: ArrayLike | None
    error_limit: ArrayLike | None
    effort_limit: ArrayLike | None
    controller: LinearModel | None

    average: bool
    adapt: bool


KEYWORDS = tuple(Options.__annotations__)
LIMITS = ("command_limit", "rate_limit", "error_limit", "effort_limit")
BUDGETS = ("max_nonzeros", "max_jumps", "max_bytes")

_SAMPLE_WISE = tuple(method for method in PENALISED if method != "basis")
_WITH_ZEROS = ("lasso", "elastic-net", "sparse-fused", "generalised-lasso")
_ADAPTING = (*OPTIMISING, "auto")
_WEIGHTED = (*_ADAPTING, "gradient")
# A keyword that is not listed is for every method.
_METHODS_OF = {
    **dict.fromkeys(("lam", "lam_relative", "tau", "tau_relative"), PENALISED),
    **dict.fromkeys(("reweight", "reweight_scale"), PENALISED),
    **dict.fromkeys(("group_axes",), _SAMPLE_WISE),
    **dict.fromkeys(("w_lam", "max_bytes"), (*_SAMPLE_WISE, "auto")),
    **dict.fromkeys(("max_nonzeros",), (*_WITH_ZEROS, "auto")),
    **dict.fromkeys(("max_jumps",), ("fused", *_WITH_ZEROS, "auto")),
    **dict.fromkeys(("w_f", "w_df", "debias", "adapt"), _ADAPTING),
    **dict.fromkeys(("jump_weight",), OPTIMISING),
    **dict.fromkeys(("outside_window",), _WEIGHTED),
    **dict.fromkeys(("order",), ("trend",)),
    **dict.fromkeys(("wavelet", "wavelet_levels"), ("wavelet",)),
    **dict.fromkeys(("D",), ("generalised-lasso",)),
    **dict.fromkeys(("terms", "preview", "columns"), ("basis",)),
    **dict.fromkeys(("alpha",), ("explicit", "gradient")),
    **dict.fromkeys(("L", "Q", "q_cutoff", "q_order"), ("explicit",)),
}
_NEEDS = {"reweight_scale": "reweight", "q_order": "q_cutoff", "outside_window": "window"}
_FLAGS = ("group_axes", "debias", "average", "adapt")


def options_for(method: str, options: Mapping[str, object]) -> Options:
    """Those of another method's keywords that this one takes too."""
    taken = {key: v for key, v in options.items() if method in _METHODS_OF.get(key, METHODS)}
    return cast(Options, taken)


def checked_options(method: str, options: Mapping[str, object]) -> Options:
    """Without the keywords that are None. Nothing that was given is silently passed over."""
    given = {key: value for key, value in options.items() if value is not None}
    for key, value in given.items():
        if key not in KEYWORDS:
            near = get_close_matches(key, KEYWORDS, n=1)
            mend = f"did you mean {near[0]}?" if near else "see docs/learning.md"
            raise TypeError(f"{key} is not a keyword of Learner; {mend}")
        if key in _FLAGS and not isinstance(value, bool | np.bool_):
            raise ValueError(f"{key} must be true or false, but is {value!r}")
        if method == "auto" and key in ("debias", "average", "adapt") and not value:
            raise ValueError(
                f'method "auto" always has {key} on; remove it, or choose a method such as "lasso"'
            )
        methods = _METHODS_OF.get(key, METHODS)
        if method not in methods and not (isinstance(value, int | float) and value == 0):
            raise ValueError(
                f"{key} has no effect on {method} ILC; remove it, "
                f'or choose a method such as "{methods[0]}"'
            )
        if key in _NEEDS and _NEEDS[key] not in given:
            raise ValueError(f"{key} has no effect without {_NEEDS[key]}; give that, or remove it")
    return cast(Options, given)
