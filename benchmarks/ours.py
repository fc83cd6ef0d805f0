"""Only this library's side of chosen cases, to profile or to tune it.

python benchmarks/ours.py lasso fused --limits none error_limit --samples 400 2000 --axes 1 6
"""

import os
import time
from argparse import ArgumentParser
from collections import Counter
from itertools import product

for _pool in ("OPENBLAS", "OMP", "MKL", "RAYON", "NUMBA"):  # before NumPy loads
    os.environ[f"{_pool}_NUM_THREADS"] = "1"

from cases import ACTS_FROM, LIMITS, METHODS, Case  # noqa: E402


def describe(case, trials, solver):
    keywords = {} if solver == "auto" else {"solver": solver}
    case.keywords()  # builds the stage
    began = time.process_time()
    learner = case.learner(**keywords)
    built = time.process_time()
    run = list(case.stage.run(learner, trials))
    ended = time.process_time()
    usage = [case.usage(command, error, update.command) for command, error, update in run]
    solvers = Counter(update.solver for _, _, update in run)
    return (
        f"{ended - began:.3f} CPU s ({built - began:.3f} to build), {dict(solvers)}, "
        f"limit acted in {sum(each > ACTS_FROM for each in usage)} of {trials}"
    )


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=METHODS)
    parser.add_argument("--limits", nargs="+", choices=LIMITS, default=LIMITS)
    parser.add_argument("--samples", nargs="+", type=int, default=[400])
    parser.add_argument("--axes", nargs="+", type=int, choices=(1, 6), default=[1])
    parser.add_argument("--trials", type=int, default=6)
    parser.add_argument("--solver", default="auto")
    parser.add_argument("--repeats", type=int, default=1, help="the first run may compile")
    given = parser.parse_args()
    for choice in product(given.methods, given.limits, given.samples, given.axes):
        for case in [Case(*choice)] * given.repeats:
            try:
                print(f"{case}: {describe(case, given.trials, given.solver)}", flush=True)
            except (ValueError, ArithmeticError, RuntimeError) as error:
                print(f"{case}: {type(error).__name__}: {error}", flush=True)
