"""One simulated run. It holds all that it needs, so any process gives the same result for it."""

from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from sparse_ilc.commands.check.machine import Machine
from sparse_ilc.commands.check.rehearsal import Mismatch, diverges, rehearsal
from sparse_ilc.controller.learning.certificate import UncertifiedError
from sparse_ilc.controller.learning.learner import law_of
from sparse_ilc.controller.learning.options import Options
from sparse_ilc.controller.service.compression import Compression, message_bytes
from sparse_ilc.controller.service.records import Task
from sparse_ilc.files.raw import Array
from sparse_ilc.learner import Learner
from sparse_ilc.model import Model
from sparse_ilc.protocol.signals import jumps, nonzeros


@dataclass(frozen=True, eq=False)
class Bench:
    """What all cases share."""

    machine: Machine
    model: Model
    tasks: list[Task]
    compression: Compression
    limits: dict[str, Array]  # by their key in [limits]

    def learner(self, method: str, options: Options) -> Learner:
        return Learner(self.model, len(self.tasks[0].reference), method, **options)


class Case(NamedTuple):
    bench: Bench
    method: str
    options: Options
    mismatch: Mismatch
    seed: int


class Outcome(NamedTuple):
    """Means over the last third of each move's trials. The error is weighted as in learning."""

    squared_error: float
    earlier: float  # the same over the first half of those trials
    command_bytes: float
    nonzeros: float
    jumps: float


def simulate(case: Case) -> Outcome | str:
    """Text says why the run would not come to its end."""
    bench, settled, earlier = case.bench, [], []
    learner, noise_std = bench.learner(case.method, case.options), bench.machine.evidence.noise_std
    trials = rehearsal(
        bench.machine,
        learner,
        bench.tasks,
        bench.compression,
        case.mismatch,
        case.seed,
        bench.limits,
    )
    try:
        for number, move in groupby(trials, lambda trial: trial.task):
            task, norms, figures = bench.tasks[number], [], []
            for trial in move:
                for key, limit in bench.limits.items():
                    if (trial.peak(key) > limit).any():
                        return f"passes limits.{key}"
                weighted = law_of(learner).spec.error_weight @ trial.error.ravel()
                norms.append(float(np.linalg.norm(weighted)))
                counts = (int(count(trial.command).sum()) for count in (nonzeros, jumps))
                figures.append([norms[-1] ** 2, message_bytes(trial.command), *counts])
                variances = np.tile(noise_std**2, len(task.reference))
                floor = np.sqrt((law_of(learner).spec.error_weight ** 2 @ variances).sum())
            if len(norms) < task.trials or diverges(norms, floor):
                return "diverges"
            last = figures[-max(task.trials // 3, 2) :]
            settled += last
            earlier += [each[0] for each in last[: len(last) // 2]]
    except UncertifiedError as error:
        return f"has an update that fails: {error}"
    squared_error, *sizes = np.mean(settled, axis=0).tolist()
    return Outcome(squared_error, float(np.mean(earlier)), *sizes)
