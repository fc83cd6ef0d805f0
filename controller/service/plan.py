"""What a run is to do: its moves, and the rules of its trial cycle."""

from dataclasses import dataclass

import numpy as np

from sparse_ilc.controller.service.compression import Compression
from sparse_ilc.controller.service.records import Task
from sparse_ilc.protocol.can_cost import BusTiming


@dataclass(frozen=True, eq=False)
class Plan:
    tasks: list[Task]
    compression: Compression
    bus: BusTiming  # for the metrics
    missed_ticks: int  # that a trial may have, on a machine with its own clock
    repeats: int  # of a trial that misses more
    divergence: float

    def task_of(self, trial: int) -> int | None:
        ends = np.cumsum([task.trials for task in self.tasks])
        return int(np.searchsorted(ends, trial, side="right")) if trial < ends[-1] else None
