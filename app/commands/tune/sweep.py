"""Every setting against every model error and seed, and the choice among them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice, product

import numpy as np

from sparse_ilc.commands.check.rehearsal import Mismatch
from sparse_ilc.commands.tune.case import Bench, Case, Outcome
from sparse_ilc.commands.tune.settings import (
    RUNGS,
    Candidate,
    first_rungs,
    strength_at,
    swept_key,
    with_strength,
)
from sparse_ilc.config.experiment import LearningProblem
from sparse_ilc.config.tune import TuneConfig
from sparse_ilc.controller.learning.methods import PENALISED

GAIN = 0.02  # of the error: what a weaker setting must bring for a still weaker one to be tried
FALLING = 1.25  # the squared error early in the trials that count, over its mean

Runner = Callable[[list[Case]], list[Outcome | str]]


@dataclass(frozen=True, eq=False)
class Point:
    """A setting's figures. If any of its runs has a `failure`, they are infinite."""

    candidate: Candidate
    errors: list[float]  # for each model error, the RMS over seeds and trials
    command_bytes: float = math.inf
    nonzeros: float = math.inf
    jumps: float = math.inf
    still_falls: bool = False  # its worst error
    failure: str | None = None

    @property
    def error(self) -> float:
        return max(self.errors, default=math.inf)


def recommended(points: list[Point], tolerance: float) -> Point | None:
    """The fewest bytes among those whose worst error is near the least."""
    sound = [point for point in points if not point.failure]
    near = [p for p in sound if p.error <= (1 + tolerance) * min(q.error for q in sound)]
    return min(near, key=lambda point: (point.command_bytes, point.error), default=None)


@dataclass(frozen=True, eq=False)
class Sweep:
    problem: LearningProblem
    bench: Bench
    config: TuneConfig

    @property
    def mismatches(self) -> list[Mismatch]:
        return [Mismatch(*each) for each in product(self.config.gains, self.config.delays)]

    def points(self, methods: list[str], own: list[Candidate], run: Runner) -> list[Point]:
        """Each method's are in order of strength. A range that was not given grows as needed."""
        given = {method: self.config.strengths[swept_key(method)] for method in methods}
        fixed = [
            with_strength(self.problem, method, strength)
            for method, strengths in given.items()
            for strength in sorted(strengths or ())
        ]
        points = self._tried([*own, *fixed], run)
        ladders: dict[str, dict[int, Point]] = {m: {} for m in methods if not given[m]}
        while wanted := [(m, rung) for m in ladders for rung in self._next_rungs(m, ladders[m])]:
            settings = [
                with_strength(self.problem, m, strength_at(self.problem, m, r)) for m, r in wanted
            ]
            for (method, rung), point in zip(wanted, self._tried(settings, run), strict=True):
                ladders[method][rung] = point
        return points + [ladder[rung] for ladder in ladders.values() for rung in sorted(ladder)]

    def _next_rungs(self, method: str, ladder: dict[int, Point]) -> list[int]:
        if not ladder:
            return list(first_rungs(self.problem, method))
        low, high = min(ladder), max(ladder)
        errors = [ladder[rung].error for rung in sorted(ladder)]
        # Over two rungs, for debiasing makes the error fall in steps.
        weaker = min(errors[:2]) < (1 - GAIN) * min(errors[2:])
        stronger = errors[-1] <= (1 + self.config.tolerance) * min(errors)
        rungs = [low - 1, low - 2] * weaker + [high + 1] * stronger
        return [rung for rung in rungs if rung in RUNGS and (rung < 0 or method not in PENALISED)]

    def _tried(self, settings: list[Candidate], run: Runner) -> list[Point]:
        """All settings meet the same noise, so their differences are their own."""
        runs = list(product(self.mismatches, range(self.config.seeds)))
        cases = [Case(self.bench, s.method, s.options, *each) for s in settings for each in runs]
        outcomes = iter(run(cases))
        return [self._point(candidate, list(islice(outcomes, len(runs)))) for candidate in settings]

    def _point(self, candidate: Candidate, outcomes: list[Outcome | str]) -> Point:
        if failure := next((each for each in outcomes if isinstance(each, str)), None):
            return Point(candidate, [], failure=failure)
        means = np.array(outcomes).reshape(len(self.mismatches), self.config.seeds, -1).mean(axis=1)
        squares, earlier = means[:, :2].T
        size, nonzeros, jumps = means[:, 2:].mean(axis=0).tolist()
        falls = bool(earlier[squares.argmax()] > FALLING * squares.max())
        return Point(candidate, np.sqrt(squares).tolist(), size, nonzeros, jumps, falls)
