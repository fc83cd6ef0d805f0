"""The loop's lateness against cyclictest's, its work in a tick, and its memory over many trials.

Run it as root, or with real-time limits, on a quiet computer. A solver keeps another core busy.
The loop busy-waits before each deadline while cyclictest sleeps, so they are not like for like.
"""

import multiprocessing
import os
import shutil
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import numpy as np
import psutil

from sparse_ilc import Learner
from sparse_ilc.controller.node import loop_process, realtime
from sparse_ilc.controller.node.clock import RealClock
from sparse_ilc.controller.node.settings import Limits, NodeSettings
from sparse_ilc.drivers.simulated import SimulatedDriver
from sparse_ilc.plant_sim import wafer, wafer6
from sparse_ilc.plant_sim.stage import Stage
from support.processes import started, wait_for_trial
from support.wafer import sensitivity, wafer_model, write_experiment

ROUNDS, TICKS = 4, 4000
FORK = multiprocessing.get_context("fork")
CPU = realtime.loop_cpu(None)
WORK, DRIVER_TIME, COUNT = FORK.RawArray("d", 4 * TICKS), FORK.RawValue("d"), FORK.RawValue("i")


class TimedClock(RealClock):
    """Times each tick's work: from waking to the next sleep, minus the time in the driver."""

    woke = 0.0

    def sleep_until(self, deadline):
        WORK[COUNT.value % len(WORK)] = time.perf_counter() - self.woke - DRIVER_TIME.value
        COUNT.value += 1
        super().sleep_until(deadline)
        self.woke = time.perf_counter()


class TimedDriver(SimulatedDriver):
    def exchange(self, effort, setpoint):
        began = time.perf_counter()
        sample = super().exchange(effort, setpoint)
        DRIVER_TIME.value = time.perf_counter() - began
        return sample


def solve_for_ever():
    realtime.keep_off(CPU)
    learner, random = (
        Learner(wafer_model(), 400, "lasso", lam_relative=1e-3),
        np.random.default_rng(0),
    )
    error = sensitivity() @ wafer.reference()
    while True:
        learner.update(0 * error, error + random.normal(0, 1e-6, error.shape))


def play(stage, results):
    """Run as a supervisor process, and put each tick's lateness and work on `results`."""
    reference = stage.reference()
    reference = np.pad(reference, ((0, TICKS - len(reference)), (0, 0)), "edge")
    each = np.ones(reference.shape[1])
    limits = Limits(5000 * each, 5e-3 * each, np.outer(each, [-1, 1]))
    driver = TimedDriver(Stage(stage.plant(), wafer.DT, stage.NOISE_STD * each, 0))
    loop_process.RealClock = TimedClock
    settings = NodeSettings(1 / wafer.DT, driver, stage.controller(), limits, 10.0, False)
    with closing(loop_process.LoopProcess(settings)) as loop:
        for order in (loop.enable, lambda: loop.play(0, reference, 0 * reference)):
            COUNT.value = 0
            order()
            while loop.busy:
                time.sleep(0.002)
                loop.poll(time.monotonic())
        results.put((loop.lateness.copy(), np.array(WORK[:TICKS]), loop.lacking))


def our_round(stage):
    results = FORK.Queue()
    supervisor = FORK.Process(target=play, args=(stage, results))
    supervisor.start()
    lateness, work, lacking = results.get()
    supervisor.join()
    if lacking:
        print(f"The loop lacks {lacking}")
    return lateness, work


def cyclictest_round():
    options = f"-m -p {realtime.LOOP_PRIORITY} -a {CPU} -t 1 -i 1000 -l {TICKS} -N -v".split()
    printed = subprocess.run(["cyclictest", *options], capture_output=True, text=True, check=True)
    rows = (line.split(":") for line in printed.stdout.splitlines())
    return np.array([int(row[2]) for row in rows if len(row) == 3 and row[0].strip() == "0"]) / 1e9


def timing():
    solver = FORK.Process(target=solve_for_ever, daemon=True)
    solver.start()
    rounds = [(cyclictest_round(), *our_round(wafer), *our_round(wafer6)) for _ in range(ROUNDS)]
    solver.kill()
    theirs, one, one_work, six, six_work = (
        1e6 * np.concatenate(each) for each in zip(*rounds, strict=True)
    )
    print("| | Median lateness | 99 % | 99 % ratio | Worst | Missed | Median work |")
    print("|---" * 7 + "|")
    for name, late, work in (
        ("cyclictest", theirs, None),
        ("One axis", one, one_work),
        ("Six axes", six, six_work),
    ):
        median, rare = np.percentile(late, [50, 99])
        print(
            f"| {name} | {median:.1f} µs | {rare:.1f} µs | {rare / np.percentile(theirs, 99):.2f} "
            f"| {late.max():.0f} µs | {(late >= 1000).sum()} of {len(late)} "
            f"| {'' if work is None else f'{np.median(work):.0f} µs'} |"
        )


def memory(folder):
    np.save(folder / "r.npy", 1e-5 * np.sin(np.linspace(0, np.pi, 50)).round(9) ** 4)
    learning = {"method": "norm-optimal", "w_df": 1e-6}
    file = write_experiment(folder, trials=10_001, task={"reference": "r.npy"}, learning=learning)
    print("\n| Resident memory, MB | Learner | Supervisor | Loop |\n|---|---|---|---|")
    with started("run", file, "--virtual-time", "--out", folder / "run") as learner:
        for trial in (500, 9_990):
            wait_for_trial(learner, trial)
            first = psutil.Process(learner.pid)
            (supervisor,) = (child for child in first.children() if child.children())
            processes = first, supervisor, *supervisor.children()
            sizes = (process.memory_info().rss / 1e6 for process in processes)
            print(f"| Trial {trial} | " + " | ".join(f"{size:.1f}" for size in sizes) + " |")
        learner.communicate()


if CPU is None or not shutil.which("cyclictest"):
    sys.exit("This needs two CPUs, and cyclictest: apt-get install rt-tests")
timing()
if "--no-memory" not in sys.argv:
    with TemporaryDirectory() as root:
        memory(Path(root))
