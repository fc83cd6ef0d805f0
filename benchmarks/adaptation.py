"""Method "auto" with wrong models or none, beside two fixed-model methods: `make adaptation`.

It prints the tables of docs/adaptation.md. Name parts to run only those, as in ARGS="errors time".
"""

import argparse
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import numpy as np
from adaptation_cases import no_model, several_axes, tokyo, update_times

from sparse_ilc import UncertifiedError
from support import adapting
from support.random_stages import MODEL_ERRORS, SAMPLES, RandomStage

METHODS = ("auto", "norm-optimal", "lasso")
WINDOWS = {
    "Trial 2": (2, 2),
    "Trial 4": (4, 4),
    "Trials 6 to 8": (6, 8),
    "Trials 20 to 39": (20, 39),
}
FIGURES = (*WINDOWS, "Worst trial over feedback only", "Peak", "Total variation", "Non-zeros")
DRIFTS = (2e-4, 2e-3)


def learned(stage, model_error, method, trials, **more):
    model = stage.model(model_error)
    return adapting.learn(stage, model, trials, **more, **adapting.keywords(method, model, SAMPLES))


def with_model_error(case):
    seed, number, method = case
    stage, error = RandomStage.of(seed), list(MODEL_ERRORS)[number]
    try:
        run = learned(stage, error, method, 40, seed=[seed, number])
    except UncertifiedError:  # it has diverged until no update can be certified
        return [np.inf] * (len(FIGURES) + 1)
    commands = np.max([adapting.shape(stage, run.command(trial)) for trial in (8, 39)], axis=0)
    seconds = np.median([update.seconds for update in run.updates])
    return [*(run.over_floor(*each) for each in WINDOWS.values()), run.worst, *commands, seconds]


def model_errors(seeds, each):
    cases = product(seeds, range(len(MODEL_ERRORS)), METHODS)
    results = np.reshape(each(with_model_error, cases), (len(seeds), len(MODEL_ERRORS), 3, -1))
    print(f"Worst (median) of {len(seeds)} stages × {len(MODEL_ERRORS)} model errors")
    print(f"| | {' | '.join(METHODS)} |")
    for name, values in zip((*FIGURES, "Update, s"), np.moveaxis(results, -1, 0), strict=True):
        cells = (f"{v.max():.4g} ({np.median(v):.4g})" for v in np.moveaxis(values, -1, 0))
        print(f"| {name} | {' | '.join(cells)} |")
    print("Stages below 1.5 times the floor over trials 20 to 39")
    for name, counts in zip(MODEL_ERRORS, (results[..., 3] < 1.5).sum(axis=0), strict=True):
        print(f"| {name} | {' | '.join(map(str, counts))} |")
    for name, values in zip(FIGURES, np.moveaxis(results[:, :, 0], -1, 0), strict=False):
        print(f"auto, the largest: {name}", np.sort(values, axis=None)[:-9:-1].round(3))


def with_disturbances(seed):
    stage = RandomStage.of(seed)
    error = list(MODEL_ERRORS)[seed % 7]  # the errors with which norm-optimal ILC converges

    pairs = []
    for machine, *windows in (
        (adapting.with_friction(stage), (12, 23), (24, 47)),
        *((adapting.with_drift(stage, rate), (12, 23)) for rate in DRIFTS),
        (adapting.with_bump(stage, 6), (7, 7)),
        (adapting.with_more_mass(stage, 6), (11, 11)),
    ):
        trials = windows[-1][1] + 1
        runs = [learned(stage, error, m, trials, seed=seed, error=machine) for m in METHODS[:2]]
        pairs += [[run.over_floor(*window) for run in runs] for window in windows]
    return pairs


def disturbances(seeds, each):
    names = (
        "Friction and cogging, trials 12 to 23",
        "Friction and cogging, trials 24 to 47",
        *(f"Drift of {rate:.2%} a trial, trials 12 to 23" for rate in DRIFTS),
        "The trial after a bump",
        "Five trials after 10 % more mass",
    )
    results = np.moveaxis(each(with_disturbances, seeds), 1, 0)
    print("| Worst (median) | auto | norm-optimal | Ratio | Stages where auto is worse |")
    for name, pairs in zip(names, results, strict=True):
        ratios = pairs[:, 0] / pairs[:, 1]
        cells = (f"{v.max():.3g} ({np.median(v):.3g})" for v in (*pairs.T, ratios))
        print(f"| {name} | {' | '.join(cells)} | {np.sort(ratios[ratios > 1]).round(2)} |")


PARTS = {
    "errors": model_errors,
    "disturbances": disturbances,
    "no-model": no_model,
    "tokyo": tokyo,
    "axes": several_axes,
    "time": update_times,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--first", type=int, default=300, help="the first stage's seed")
    parser.add_argument("--stages", type=int, default=20)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    given = parser.parse_args()
    with ProcessPoolExecutor(given.jobs) as pool:
        for part in given.parts or PARTS:
            seeds = range(given.first, given.first + given.stages)
            PARTS[part](seeds, lambda work, cases: list(pool.map(work, cases)))
            print(flush=True)
