"""Every setting against every model error and seed, and the choice among the settings."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import islice, product
from typing import Any

import numpy as np

from sparse_ilc.api.tune.candidates import (
    GRID,
    Candidate,
    first_indices,
    strength_at,
    swept_key,
    with_strength,
)
from sparse_ilc.api.tune.case import Case, Outcome
from sparse_ilc.config.experiment import LearningProblem
from sparse_ilc.config.tune import TuneConfig
from sparse_ilc.controller.learning.methods import METHODS
from sparse_ilc.controller.service.simulation import Bench, Mismatch

GAIN = 0.02  # of the error: what a weaker setting must gain for a still weaker one to be tried
FALLING = 1.25  # the squared error early in the trials that count, over its mean

Runner = Callable[[list[Case]], list[Outcome | str]]


@dataclass(frozen=True, eq=False, kw_only=True)
class TunePoint:
    """One setting that `tune` tried. If any of its runs had a `failure`, its figures are infinite.

    learning:     the setting, as a [learning] table.
    from_file:    whether it is the experiment's own table.
    error_norms:  for each model error, the RMS over the seeds and the later trials.
    still_falls:  whether the worst error was still falling at the end.
    """

    learning: dict[str, Any]
    from_file: bool
    error_norms: list[float] = field(default_factory=list)
    command_bytes: float = math.inf
    nonzeros: float = math.inf
    jumps: float = math.inf
    still_falls: bool = False
    failure: str | None = None

    @property
    def error_norm(self) -> float:
        """Under the worst model error."""
        return max(self.error_norms, default=math.inf)


def recommended(points: list[TunePoint], tolerance: float) -> TunePoint | None:
    """The fewest bytes among the settings whose worst error is near the least."""
    sound = [point for point in points if not point.failure]
    least = min((point.error_norm for point in sound), default=0.0)
    near = [point for point in sound if point.error_norm <= (1 + tolerance) * least]
    return min(near, key=lambda point: (point.command_bytes, point.error_norm), default=None)


@dataclass(frozen=True, eq=False)
class Sweep:
    problem: LearningProblem
    bench: Bench
    config: TuneConfig

    @property
    def mismatches(self) -> list[Mismatch]:
        return [Mismatch(*each) for each in product(self.config.gains, self.config.delays)]

    def case(self, candidate: Candidate) -> Case:
        return Case(self.bench, self.problem.model, candidate.method, candidate.options)

    def points(self, methods: list[str], own: list[Candidate], run: Runner) -> list[TunePoint]:
        """Each method's are in order of strength. A range that was not given grows as needed."""
        problem, given = self.problem, {m: self.config.strengths[swept_key(m)] for m in methods}
        fixed = [with_strength(problem, m, s) for m in methods for s in sorted(given[m] or ())]
        points = self._tried([*own, *fixed], run)
        curves: dict[str, dict[int, TunePoint]] = {m: {} for m in methods if not given[m]}
        while wanted := [(m, index) for m in curves for index in self._next(m, curves[m])]:
            candidates = [with_strength(problem, m, strength_at(problem, m, i)) for m, i in wanted]
            for (method, index), point in zip(wanted, self._tried(candidates, run), strict=True):
                curves[method][index] = point
        return points + [curve[index] for curve in curves.values() for index in sorted(curve)]

    def _next(self, method: str, curve: dict[int, TunePoint]) -> list[int]:
        """The indices on the grid of strengths that are to be tried next."""
        if not curve:
            return list(first_indices(self.problem, method))
        low, high = min(curve), max(curve)
        errors = [curve[index].error_norm for index in sorted(curve)]
        # Two points are compared at a time, because debiasing makes the error fall in steps.
        weaker = min(errors[:2]) < (1 - GAIN) * min(errors[2:])
        stronger = errors[-1] <= (1 + self.config.tolerance) * min(errors)
        indices = [low - 1, low - 2] * weaker + [high + 1] * stronger
        return [i for i in indices if i in GRID and (i < 0 or not METHODS[method].is_penalised)]

    def _tried(self, candidates: list[Candidate], run: Runner) -> list[TunePoint]:
        """All candidates meet the same noise, so they differ by their settings alone."""
        runs = list(product(self.mismatches, range(self.config.seeds)))
        cases = [self.case(c)._replace(mismatch=m, seed=s) for c in candidates for m, s in runs]
        outcomes = iter(run(cases))
        return [self._point(each, list(islice(outcomes, len(runs)))) for each in candidates]

    def _point(self, candidate: Candidate, outcomes: list[Outcome | str]) -> TunePoint:
        learning, from_file = candidate.learning, candidate.from_file
        if failure := next((each for each in outcomes if isinstance(each, str)), None):
            return TunePoint(learning=learning, from_file=from_file, failure=failure)
        means = np.array(outcomes).reshape(len(self.mismatches), self.config.seeds, -1).mean(axis=1)
        squares, earlier = means[:, :2].T
        size, nonzeros, jumps = means[:, 2:].mean(axis=0).tolist()
        return TunePoint(
            learning=learning,
            from_file=from_file,
            error_norms=np.sqrt(squares).tolist(),
            command_bytes=size,
            nonzeros=nonzeros,
            jumps=jumps,
            still_falls=bool(earlier[squares.argmax()] > FALLING * squares.max()),
        )
