"""One simulated run. It holds all that it needs, so any process gives the same result for it."""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from sparse_ilc.controller.learning.certificate import UncertifiedError
from sparse_ilc.controller.learning.engine import LearningEngine
from sparse_ilc.controller.learning.model import LinearModel
from sparse_ilc.controller.learning.options import Options
from sparse_ilc.controller.service.compression import message_bytes
from sparse_ilc.controller.service.simulation import Bench, Mismatch
from sparse_ilc.protocol.signals import jumps, nonzeros

DIVERGES = "diverges"


class Case(NamedTuple):
    bench: Bench
    model: LinearModel
    method: str
    options: Options
    mismatch: Mismatch = Mismatch()
    seed: int = 0

    def engine(self) -> LearningEngine:
        samples = len(self.bench.plan.tasks[0].reference)
        return LearningEngine(self.model, samples, self.method, self.options, message_bytes)


class Outcome(NamedTuple):
    """Means over the last third of each move's trials. The error is weighted as in learning."""

    squared_error: float
    earlier: float  # the same over the first half of those trials
    command_bytes: float
    nonzeros: float
    jumps: float


def simulate_case(case: Case) -> Outcome | str:
    """If the run would end early, the result is the reason, which completes "the run …"."""
    bench, engine, settled, earlier = case.bench, case.engine(), [], []
    trials = bench.trials(engine, case.mismatch, case.seed)
    try:
        for _, move in groupby(trials, lambda trial: trial.task):
            figures = []
            for trial in move:
                for key, limit in bench.limits.items():
                    if (trial.peak(key) > limit).any():
                        return f"exceeds limits.{key}"
                if trial.diverges:
                    return DIVERGES
                counts = (int(count(trial.command).sum()) for count in (nonzeros, jumps))
                figures.append([trial.weighted_norm**2, trial.packet.size(), *counts])
            last = figures[-max(len(figures) // 3, 2) :]
            settled += last
            earlier += [each[0] for each in last[: len(last) // 2]]
    except UncertifiedError as error:
        return f"has an update that fails: {error}"
    squared_error, *sizes = np.mean(settled, axis=0).tolist()
    return Outcome(squared_error, float(np.mean(earlier)), *sizes)
