"""Whether the learner's memory, and its time for each trial, stay flat over a long run.

Each case is a real run in virtual time, in a process of its own, which is then resumed. Every
figure is a ratio to the same run when a tenth of its trials were done:

  memory   resident memory just before the last trial
  peak     the most that was ever resident, with the summary or the result
  resumed  the same, for a process that resumes the finished run for ten more trials
  time     the learner's CPU time for the last tenth of the trials, over that for the second tenth
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import psutil

EXPERIMENT = """
sample_rate = 1000
model.plant = { num = [1], den = [22, 40, 0], delay = 0.001 }
model.controller = { kp = 1.2e5, ki = 1.5e6, kd = 2500, tf = 0.001 }
simulator.plant = { num = [1], den = [20, 40, 0], delay = 0.001 }
simulator.controller = { kp = 1.2e5, ki = 1.5e6, kd = 2500, tf = 0.001 }
simulator.noise_std = 2e-7
node.settle_timeout = 0.1
task.move = { distance = 2e-4, velocity = 0.1, acceleration = 5, jerk = 1000, samples = %d }
learning = { %s }
"""
LASSO = 'method = "lasso", lam_relative = 1e-3, debias = true'
COMMAND = (sys.executable, "-m", "sparse_ilc", "run", "x.toml", "--virtual-time", "--out", "o")
SCRIPT = """
import logging, sys, sparse_ilc
logging.basicConfig(level=logging.INFO, format="%(message)s")
trials = int(sys.argv[2])
print(sparse_ilc.run("x.toml", out="o", trials=trials, virtual_time=True, resume=len(sys.argv) > 3))
"""
CASES = {
    "riccati": (f'{LASSO}, solver = "riccati"', COMMAND),
    "osqp": (f'{LASSO}, solver = "osqp"', COMMAND),
    "auto": ('method = "auto"', COMMAND),
    "average": (f"{LASSO}, average = true", COMMAND),
    "json": (LASSO, (*COMMAND, "--json")),
    "watch": (LASSO, (*COMMAND, "--watch")),
    "python": (LASSO, (sys.executable, "-c", SCRIPT)),
}


class Reading(NamedTuple):
    resident: int  # bytes
    cpu: float  # seconds


def measured(command, folder, marks):
    """A reading as each trial in `marks` is printed, and the peak of resident memory."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    readings, line, single = [], "", {"OPENBLAS_NUM_THREADS": "1"}
    with subprocess.Popen(command, cwd=folder, env=os.environ | single, **pipes) as process:
        learner = psutil.Process(process.pid)
        for line in process.stdout:
            if (trial := re.match(r" *(\d+)  ", line)) and int(trial[1]) in marks:
                readings.append(Reading(learner.memory_info().rss, sum(learner.cpu_times()[:2])))
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"the run failed: {line}")
    return readings, 1024 * usage.ru_maxrss


def row(name, trials, samples):
    (learning, command), tenth = CASES[name], trials // 10
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "x.toml").write_text(EXPERIMENT % (samples, learning))
        warm_up = [*COMMAND[:-1], "warm-up", "--trials", "8"]
        measured(warm_up, folder, ())  # or a compiler would stay in memory
        marks = tenth, 2 * tenth, trials - tenth - 10, trials - 10
        (a, b, y, z), peak = measured([*command, "--trials", str(trials)], folder, marks)
        _, resumed = measured([*command, "--trials", str(trials + 10), "--resume"], folder, ())
    sizes = "".join(f"{size / a.resident:9.3f}" for size in (z.resident, peak, resumed))
    return f"{name:<9}{a.resident / 1e6:6.0f} MB{sizes}{(z.cpu - y.cpu) / (b.cpu - a.cpu):7.2f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--trials", type=int, default=10_000)
    parser.add_argument("--samples", type=int, default=100)
    arguments = parser.parse_args()
    if arguments.trials < 100:
        parser.error("give at least 100 trials")
    print(f"{arguments.trials} trials of {arguments.samples} samples")
    print("case     at a tenth  memory     peak  resumed   time")
    for name in arguments.cases:
        print(row(name, arguments.trials, arguments.samples), flush=True)


if __name__ == "__main__":
    main()
