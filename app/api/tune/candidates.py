"""The settings that are tried: for each method, the file's [learning] with a range of strengths."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sparse_ilc.config.experiment import LearningProblem
from sparse_ilc.config.learning import learning_table
from sparse_ilc.controller.learning.methods import BUDGETS, METHODS, STRENGTHS
from sparse_ilc.controller.learning.options import Options

SETS_LAMBDA = (*STRENGTHS, *BUDGETS)
# Strengths are tried on a grid of half decades: of lam_relative, or of w_df over J's largest gain.
GRID = range(-24, 3)


@dataclass(frozen=True, eq=False)
class Candidate:
    """`learning` is as an experiment would have it, and `options` as the learner takes it."""

    learning: dict[str, Any]
    options: Options
    from_file: bool = False

    @property
    def method(self) -> str:
        return str(self.learning["method"])


def file_candidate(problem: LearningProblem) -> Candidate:
    options = problem.engine.spec.options
    return Candidate(learning_table(problem.file).values, options, from_file=True)


def swept_key(method: str) -> str:
    return "lam_relative" if METHODS[method].is_penalised else "w_df"


def with_strength(
    problem: LearningProblem, method: str, strength: float | list[float]
) -> Candidate:
    own, spec = file_candidate(problem), METHODS[method]
    changes: dict[str, Any] = {swept_key(method): strength}
    kept = spec.keywords - {"debias", *SETS_LAMBDA, *changes}
    if spec.is_penalised:
        changes["debias"] = own.learning.get("debias", True)
    if METHODS[own.method].is_linear and not spec.ridge:  # the file's w_df stood in for λ
        kept -= {"w_df"}
    learning: dict[str, Any]
    options: Any
    learning, options = (
        changes | {key: value for key, value in given.items() if key in kept}
        for given in (own.learning, own.options)
    )
    return Candidate({"method": method} | learning, options)


def first_indices(problem: LearningProblem, method: str) -> range:
    """On the grid: around the file's own strength, if the file has one for this method."""
    own = file_candidate(problem)
    given = own.learning.get("lam_relative") if method == own.method else None
    middle = round(2 * np.log10(given or METHODS[method].usual_strength))
    middle = int(np.clip(middle, GRID[2], -3))
    return range(middle - 2, middle + 3)


def strength_at(problem: LearningProblem, method: str, index: int) -> float | list[float]:
    """It has few digits, so that what is printed is exactly what was tried."""
    relative = float(f"{3 if index % 2 else 1}e{index // 2}")
    if METHODS[method].is_penalised:
        return relative
    each = [float(f"{relative * gain:.2g}") for gain in _largest_gains(problem)]
    return each if len(each) > 1 else each[0]


def _largest_gains(problem: LearningProblem) -> list[float]:
    """From each input to the weighted error."""
    spec = problem.engine.spec
    spectrum = np.fft.rfft(problem.model.impulse_response(spec.samples), axis=0)
    return [*np.sqrt(spec.squared_weights.max(axis=0) @ np.abs(spectrum) ** 2).max(axis=0)]
