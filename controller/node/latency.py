"""How late the ticks of a loop would be on this computer: a loop that waits and does nothing."""

import gc
import os
import signal
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sparse_ilc.controller.node import realtime
from sparse_ilc.controller.node.clock import Clock, RealClock, Scheduler
from sparse_ilc.controller.node.loop_process import SPIN_ALONE, SPIN_SHARING
from sparse_ilc.controller.node.mailbox import PROCESSES


@dataclass(frozen=True)
class Latency:
    """Lateness is in seconds. A machine on its own clock would have gone on for `missed_ticks`."""

    ticks: int
    missed_ticks: int
    median_lateness: float
    lateness_99: float
    worst_lateness: float


def measure_latency(rate: float, seconds: float, cpu: int | None) -> tuple[Latency, list[str]]:
    """In a process that asks for what the loop asks for. Also returns what it did not get."""
    with PROCESSES.Pool(1, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        return pool.apply(_as_the_loop, (rate, max(round(rate * seconds), 1), cpu, os.getpid()))


def time_ticks(clock: Clock, rate: float, ticks: int, abandoned: Callable[[], bool]) -> Latency:
    microseconds: Counter[int] = Counter()  # a list would grow for as long as this runs
    metronome, passed = Scheduler(clock, rate), 0
    while passed < ticks and not (passed and abandoned()):
        lateness = metronome.wait()
        microseconds[round(1e6 * lateness)] += 1
        passed += 1 + metronome.skip(lateness)
    values, counts = 1e-6 * np.array(list(microseconds)), list(microseconds.values())
    shares = np.quantile(values, [0.5, 0.99, 1.0], weights=counts, method="inverted_cdf")
    return Latency(passed, passed - sum(counts), *shares.tolist())


def _as_the_loop(
    rate: float, ticks: int, cpu: int | None, parent: int
) -> tuple[Latency, list[str]]:
    gc.disable()
    lacking = realtime.take_all(cpu)
    clock = RealClock((SPIN_SHARING if lacking else SPIN_ALONE) * min(1 / rate, 1e-3))
    return time_ticks(clock, rate, ticks, lambda: os.getppid() != parent), lacking
