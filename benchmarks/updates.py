"""The tables and the plot of docs/speed.md. Name parts or methods to run just those."""

import os
import platform
import sys
from importlib.metadata import version
from statistics import median

for _pool in ("OPENBLAS", "OMP", "MKL", "RAYON", "NUMBA"):  # before NumPy loads
    os.environ[f"{_pool}_NUM_THREADS"] = "1"

from fresh import in_fresh_process  # noqa: E402
from lengths import LENGTHS, draw, seconds_by_length  # noqa: E402
from race import ACCURATE, race  # noqa: E402
from runs import LAM_RELATIVE, stage_of  # noqa: E402

METHODS = [name for name in LAM_RELATIVE if name in sys.argv] or list(LAM_RELATIVE)
GENERAL = ["PIQP", "Clarabel", "OSQP alone", "CVXPY"]
VARIANTS = {"debiased": {"debias": True}, "at limits": {"command_limit": 330, "rate_limit": 80}}
PACKAGES = ["numpy", "numba", "osqp", "clarabel", "piqp", "cvxpy", "scikit-learn"]


def short():
    races = _races(400, 1, ["osqp", *GENERAL], 30)
    return [
        ("riccati against the fastest QP solver, N = 400", _speedups(races, "riccati")),
        ("riccati against LARS, N = 400", _speedups(races, "riccati", ["LARS"])),
        ("osqp against the fastest QP solver, N = 400", _speedups(races, "osqp")),
    ]


def long():
    speedups = _speedups(_races(4000, 1, GENERAL[:2], 30), "riccati")
    return [("riccati against the fastest QP solver, N = 4,000", speedups)]


def six():
    speedups = _speedups(_races(1000, 6, ["Clarabel"], 12), "riccati")
    return [("Six axes against Clarabel, N = 1,000", speedups)]


def lengths():
    seconds = {method: seconds_by_length(method, 30) for method in METHODS}
    rows = [(f"{n:,}", *(_ms(seconds[method][n]) for method in METHODS)) for n in LENGTHS]
    _table("Median update in ms, N", rows)
    if len(METHODS) == len(LAM_RELATIVE):
        draw(seconds)
    growth = [each[100_000] / each[4000] / 25 for each in seconds.values()]
    return [("Growth of the time per sample, N = 4,000 to 100,000", growth)]


def start():
    empty, warm = (
        [in_fresh_process(m, 400, 1, cached) for m in METHODS] for cached in (False, True)
    )
    large = [in_fresh_process(method, 100_000, 5, cached=True) for method in METHODS]
    labelled = {"N = 400, compiling": empty, "N = 400, cached": warm, "N = 100,000, cached": large}
    rows = [
        (label, *(f"{each.building:.2f} + {each.first:.2f}" for each in results))
        for label, results in labelled.items()
    ]
    _table("New process, in s: `Learner(…)` + first update", rows)
    return [("Peak memory in MB, N = 100,000", [each.megabytes for each in large])]


def variants():
    """Debiasing, and active limits, which need the interior-point method."""
    stage, rows = stage_of(400), []
    for label, options in VARIANTS.items():
        for solver in ("riccati", "osqp"):
            runs = (stage.run(stage.learner(method, solver, **options), 12) for method in METHODS)
            cells = (_ms(median([u.seconds for _, _, u in run][1:])) for run in runs)
            rows.append((f"{label}, {solver}", *cells))
    _table("N = 400, median update in ms", rows)
    return []


def _races(samples, axes, names, trials):
    races = [
        race(
            samples, axes, method, names + ["LARS"] * (method == "lasso" and samples == 400), trials
        )
        for method in METHODS
    ]
    rows = [(name, *(_cell(each.get(name)) for each in races)) for name in races[0]]
    _table(f"N = {samples:,} × {axes}, in ms: median (first)", rows)
    print()
    for method, results in zip(METHODS, races, strict=True):
        print(f"{method}:", {name: each.form for name, each in results.items() if each.form})
    return races


def _cell(result):
    if result is None:
        return ""
    miss = "" if result.excess <= ACCURATE else f", misses by {result.excess:.0e}"
    return f"{_ms(result.median)} ({_ms(result.first)}){miss}"


def _speedups(races, ours, peers=GENERAL):
    """How many times faster. A peer counts even if it is inaccurate; this library does not."""
    speedups = []
    for results in races:
        if theirs := [results[name].median for name in peers if name in results]:
            if not results[ours].excess <= ACCURATE:
                sys.exit(f"{ours} is {results[ours].excess:.0e} above the least objective found")
            speedups.append(min(theirs) / results[ours].median)
    return speedups


def _ms(seconds):
    return f"{float(f'{1e3 * seconds:.3g}'):,g}"


def _table(title, rows):
    header = (title, *METHODS)
    print()
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join([*row, *[""] * (len(header) - len(row))]), "|", flush=True)


PARTS = {part.__name__: part for part in (short, long, six, lengths, start, variants)}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - {*PARTS, *METHODS}:
        sys.exit(f"{unknown.pop()} is none of {', '.join([*PARTS, *LAM_RELATIVE])}")
    print(f"{platform.platform()}, Python {platform.python_version()}, one thread")
    print(", ".join(f"{name} {version(name)}" for name in PACKAGES))
    chosen = [name for name in PARTS if name in sys.argv] or PARTS
    summary = [row for name in chosen for row in PARTS[name]()]
    rows = [(name, *(f"{each:.3g}" for each in figures)) for name, figures in summary if figures]
    _table("Ratio or size", rows)
