"""The settings that are tried: for each method, the file's [learning] with a range of strengths."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sparse_ilc.config.experiment import LearningProblem
from sparse_ilc.config.learning import learning_table
from sparse_ilc.controller.learning.laws.strength import STRENGTHS
from sparse_ilc.controller.learning.learner import law_of
from sparse_ilc.controller.learning.methods import PENALISED
from sparse_ilc.controller.learning.options import BUDGETS, Options, options_for

USUAL_METHODS = ("norm-optimal", "lasso", "fused", "sparse-fused")
SETS_LAMBDA = (*STRENGTHS, *BUDGETS)
RUNGS = range(-24, 3)  # half decades: of lam_relative, or of w_df over J's largest gain
_USUAL_SHARES = {"norm-optimal": 0.03, "fused": 1e-4, "trend": 1e-6, "wavelet": 3e-5, "basis": 1e-4}


@dataclass(frozen=True, eq=False)
class Candidate:
    """`learning` is as a file would have it, and `options` as `Learner` takes the same."""

    learning: dict[str, Any]
    options: Options
    is_own: bool = False

    @property
    def method(self) -> str:
        return str(self.learning["method"])


def own_setting(problem: LearningProblem) -> Candidate:
    options = law_of(problem.learner).spec.options
    return Candidate(learning_table(problem.file).values, options, is_own=True)


def swept_key(method: str) -> str:
    return "lam_relative" if method in PENALISED else "w_df"


def with_strength(
    problem: LearningProblem, method: str, strength: float | list[float]
) -> Candidate:
    own = own_setting(problem)
    changes: dict[str, Any] = {swept_key(method): strength}
    dropped = {"method", "debias", *SETS_LAMBDA, *changes}
    if method in PENALISED:
        changes["debias"] = own.learning.get("debias", True)
    if method != "sparse-fused":
        dropped.add("jump_weight")
    if own.method == "norm-optimal" and method != "elastic-net":  # there, it stood in for λ
        dropped.add("w_df")
    learning, options = (
        changes | {key: v for key, v in options_for(method, given).items() if key not in dropped}
        for given in (own.learning, own.options)
    )
    return Candidate({"method": method} | learning, options_for(method, options))


def usual_share(method: str) -> float:
    return _USUAL_SHARES.get(method, 1e-3)


def first_rungs(problem: LearningProblem, method: str) -> range:
    """Around the file's own strength, where it is one for this method."""
    own = own_setting(problem)
    share = own.learning.get("lam_relative") if method == own.method else None
    middle = int(np.clip(round(2 * np.log10(share or usual_share(method))), RUNGS[2], -3))
    return range(middle - 2, middle + 3)


def strength_at(problem: LearningProblem, method: str, rung: int) -> float | list[float]:
    """Of few digits, so that what is printed is what was tried."""
    share = float(f"{3 if rung % 2 else 1}e{rung // 2}")
    if method in PENALISED:
        return share
    each = [float(f"{share * gain:.2g}") for gain in _largest_gains(problem)]
    return each if len(each) > 1 else each[0]


def _largest_gains(problem: LearningProblem) -> list[float]:
    """From each input to the weighted error."""
    spec = law_of(problem.learner).spec
    squares = spec.squared_weights.max(axis=0)
    spectrum = np.fft.rfft(problem.model.impulse_response(spec.samples), axis=0)
    return [*np.sqrt(squares @ np.abs(spectrum) ** 2).max(axis=0)]
