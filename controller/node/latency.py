"""Measures this computer's tick lateness, with a loop that waits and does no work."""

import gc
import os
import signal
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sparse_ilc.controller.node import realtime
from sparse_ilc.controller.node.clock import Clock, RealClock, Scheduler
from sparse_ilc.controller.node.loop_process import SPIN_BEST_EFFORT, SPIN_REAL_TIME
from sparse_ilc.controller.node.mailbox import PROCESSES


@dataclass(frozen=True)
class Latency:
    """Lateness is in seconds. `missed_ticks` counts the periods that elapsed without a tick."""

    ticks: int
    missed_ticks: int
    median_lateness: float
    lateness_99: float
    worst_lateness: float


def measure_latency(rate: float, seconds: float, cpu: int | None) -> tuple[Latency, list[str]]:
    """Measure in a process scheduled like the loop. Also returns the resources it was denied."""
    with PROCESSES.Pool(1, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        return pool.apply(
            _measure_in_child, (rate, max(round(rate * seconds), 1), cpu, os.getpid())
        )


def time_ticks(clock: Clock, rate: float, ticks: int, abandoned: Callable[[], bool]) -> Latency:
    microseconds: Counter[int] = Counter()  # a list would grow for as long as this runs
    scheduler, elapsed = Scheduler(clock, rate), 0
    while elapsed < ticks and not (elapsed and abandoned()):
        lateness = scheduler.wait()
        microseconds[round(1e6 * lateness)] += 1
        elapsed += 1 + scheduler.skip(lateness)
    values, counts = 1e-6 * np.array(list(microseconds)), list(microseconds.values())
    quantiles = np.quantile(values, [0.5, 0.99, 1.0], weights=counts, method="inverted_cdf")
    return Latency(elapsed, elapsed - sum(counts), *quantiles.tolist())


def _measure_in_child(
    rate: float, ticks: int, cpu: int | None, parent: int
) -> tuple[Latency, list[str]]:
    gc.disable()
    lacking = realtime.request_all(cpu)
    clock = RealClock((SPIN_BEST_EFFORT if lacking else SPIN_REAL_TIME) * min(1 / rate, 1e-3))
    return time_ticks(clock, rate, ticks, lambda: os.getppid() != parent), lacking
