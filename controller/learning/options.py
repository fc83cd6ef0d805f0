"""The keywords of `Learner`, and their check against the chosen method."""

from collections.abc import Callable, Mapping, Sequence
from difflib import get_close_matches
from typing import Literal, TypedDict, cast

import numpy as np
from numpy.typing import ArrayLike

from sparse_ilc.controller.learning.methods import LIMITS, METHODS
from sparse_ilc.controller.learning.model import LinearModel
from sparse_ilc.controller.validation import Array

Columns = Mapping[str, ArrayLike | Callable[[Array], ArrayLike]]


class Options(TypedDict, total=False):
    """docs/learning.md explains each keyword. Passing None is the same as leaving it out."""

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
_NEEDS = {"reweight_scale": "reweight", "q_order": "q_cutoff", "outside_window": "window"}
_FLAGS = ("group_axes", "debias", "average", "adapt")


def options_for(method: str, options: Mapping[str, object]) -> Options:
    """Those of another method's keywords that this method uses too."""
    keywords = METHODS[method].keywords
    return cast(Options, {key: value for key, value in options.items() if key in keywords})


def checked_options(method: str, options: Mapping[str, object]) -> Options:
    """The keywords that are not None. Raises for a keyword that the method does not accept."""
    spec = METHODS[method]
    given = {key: value for key, value in options.items() if value is not None}
    for key, value in given.items():
        if key not in KEYWORDS:
            near = get_close_matches(key, KEYWORDS, n=1)
            hint = f"did you mean {near[0]}?" if near else "see docs/learning.md"
            raise TypeError(f"{key} is not a keyword of Learner; {hint}")
        if key in _FLAGS and not isinstance(value, bool | np.bool_):
            raise ValueError(f"{key} must be true or false, but is {value!r}")
        if spec.always_adapts and key in spec.ignored and not value:
            raise ValueError(
                f'method "{method}" always has {key} on; '
                'remove it, or choose a method such as "lasso"'
            )
        if key not in spec.keywords | spec.ignored and not _is_zero(value):
            raise ValueError(_no_effect(method, key))
        if key in _NEEDS and _NEEDS[key] not in given:
            raise ValueError(f"{key} has no effect without {_NEEDS[key]}; give that, or remove it")
    return cast(Options, given)


def ignored_keywords(method: str, options: Mapping[str, object]) -> list[str]:
    """One sentence for each keyword that `checked_options` accepts although it has no effect.

    A keyword that asks for nothing (None, 0, False, or solver "auto") gets no sentence.
    """
    given = {key: value for key, value in options.items() if not _is_neutral(key, value)}
    sentences = (_why_ignored(method, key, given) for key in given)
    return [sentence for sentence in sentences if sentence]


def _why_ignored(method: str, key: str, given: Mapping[str, object]) -> str | None:
    spec = METHODS[method]
    if key in spec.ignored:
        if spec.always_adapts:
            return f'{key} has no effect on method "{method}", which always has it on; remove it'
        if key == "solver" and spec.optimises:
            return None  # it names the one solver that the method has
        if key == "solver":
            return f"solver has no effect on {method} ILC, which minimises no criterion; remove it"
        return _no_effect(method, key)
    if key == "average" and "adapt" in given:
        return "average has no effect with adapt, which always averages the trials; remove it"
    # A law that takes no outside_window does not weight its error by the window.
    if key == "window" and "outside_window" not in spec.keywords and "error_limit" not in given:
        return (
            f"window has no effect on {method} ILC without error_limit; "
            'to concentrate learning on a window, choose a method such as "norm-optimal"'
        )
    if key == "w_e" and "L" in given and given.keys().isdisjoint(LIMITS):
        return f"w_e has no effect on {method} ILC with a given L and no limits; remove it"
    return None


def _no_effect(method: str, key: str) -> str:
    users = [name for name, spec in METHODS.items() if key in spec.keywords]
    example = min(users, key=lambda name: METHODS[name].always_adapts)
    return f'{key} has no effect on {method} ILC; remove it, or choose a method such as "{example}"'


def _is_zero(value: object) -> bool:
    return isinstance(value, int | float) and value == 0


def _is_neutral(key: str, value: object) -> bool:
    if isinstance(value, str):
        return key == "solver" and value == "auto"
    return value is None or value is np.False_ or _is_zero(value)
