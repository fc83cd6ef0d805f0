"""This library's side of a case. As a command, it runs only that, to profile or to tune it:

python benchmarks/ours.py lasso fused --limits none error_limit --samples 400 2000 --axes 1 6
"""

import threads  # noqa: F401, I001

import sys
from argparse import ArgumentParser
from collections import Counter
from contextlib import suppress
from itertools import product
from typing import NamedTuple
from warnings import catch_warnings

from cases import ACTS_FROM, LIMITS, METHODS, Case
from runs import Trial, timed
from stoppable import FailedError, forked, stop_after

from sparse_ilc import Learner

TIME_LIMIT = 30.0  # seconds for one run
REPEATS, REPEAT_FOR = 5, 0.2  # a short run is repeated this often, or for this many seconds


class Run(NamedTuple):
    building: float
    trials: list[Trial]

    @property
    def seconds(self):
        return self.building + sum(trial.seconds for trial in self.trials)

    @property
    def solvers(self):
        return dict(Counter(trial.update.solver for trial in self.trials))

    def usage(self, case):
        return [case.usage(f, e, update.command) for f, e, update, _ in self.trials]


def run_once(case, trials, **changes):
    arguments, keywords = (case.stage.model(), case.samples, case.method), case.keywords() | changes
    learner, building = timed(Learner, *arguments, **keywords)
    return Run(building, list(case.stage.run(learner, trials)))


def warm_run(case, trials, time_limit=0, **changes):
    """The median run of those in which nothing was imported, compiled or loaded by Numba."""
    from numba.core.event import install_recorder  # `run_once` alone leaves Numba to the learner

    runs = []
    while len(runs) < REPEATS and sum(run.seconds for run in runs) < REPEAT_FOR:
        stop_after(time_limit)
        modules = len(sys.modules)
        with install_recorder("numba:compiler_lock") as compiling:
            run = run_once(case, trials, **changes)
        if not compiling.buffer and len(sys.modules) == modules:
            runs.append(run)
    stop_after(0)
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


def measure(case, trials, time_limit=TIME_LIMIT, **changes):
    """`warm_run`, but it raises FailedError whatever goes wrong."""

    def work():
        yield warm_run(case, trials, time_limit, **changes)

    case.keywords()  # the stage is built once, and the children inherit it
    (run,) = forked(work)
    return run


def load_kernels():
    """So that forked processes find them loaded, and need not repeat their first run."""
    cases = [Case("lasso", limit, 100, axes) for limit, axes in product(LIMITS, (1, 6))]
    for case in cases + [Case(method) for method in METHODS]:
        for solver in ("riccati", "auto")[: 1 + (case.limit == "none")]:
            with suppress(ValueError, RuntimeError), catch_warnings(action="ignore"):
                run_once(case, 2, solver=solver)  # if it fails, the case's own cell will say so


def _describe(case, trials, time_limit, solver):
    try:
        run = measure(case, trials, time_limit, solver=solver)
    except FailedError as error:
        return f"{error.label} {error.detail}"
    acted = sum(usage > ACTS_FROM for usage in run.usage(case))
    return (
        f"{run.seconds:.3f} CPU s ({run.building:.3f} to build), {run.solvers}, "
        f"limit acted in {acted} of {trials}"
    )


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=METHODS)
    parser.add_argument("--limits", nargs="+", choices=LIMITS, default=LIMITS)
    parser.add_argument("--samples", nargs="+", type=int, default=[400])
    parser.add_argument("--axes", nargs="+", type=int, choices=(1, 6), default=[1])
    parser.add_argument("--trials", type=int)
    parser.add_argument("--solver", default="auto")
    parser.add_argument("--time-limit", type=float, default=TIME_LIMIT)
    given = parser.parse_args()
    if unknown := set(given.methods) - set(METHODS):
        parser.error(f"{unknown.pop()} is none of {', '.join(METHODS)}")
    for choice in product(given.methods, given.limits, given.samples, given.axes):
        case = Case(*choice)
        text = _describe(case, given.trials or case.trials, given.time_limit, given.solver)
        print(f"{case}: {text}", flush=True)
