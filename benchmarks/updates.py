"""The tables and the plot of docs/speed.md. Name parts or methods to run just those."""

import threads  # noqa: F401, I001

import platform
import sys
from argparse import ArgumentParser
from functools import partial
from importlib.metadata import version
from itertools import product
from statistics import median
from tempfile import TemporaryDirectory

import fresh
from cases import LIMITS, METHODS, Case
from dense_peers import DENSE_PEERS, dense_answers
from lengths import LENGTHS, draw, seconds_by_length
from ours import TIME_LIMIT, load_kernels, measure
from problems import Problem
from race import in_turn, race
from stoppable import forked
from tables import Cell, Tables, figure, or_failure

MAIN_METHODS = ("lasso", "fused", "sparse-fused")
LONG_RUN = 30  # trials
PACKAGES = ("numpy", "numba", "osqp", "clarabel", "piqp", "cvxpy", "scikit-learn")
LEGEND = """\
Times are CPU times. A ratio says how many times faster this library is than the fastest peer.
>  the peer was stopped      ≥  the peer solved only a part of the update
†  the peer missed 1e-6      ○  the limit did not act      –  there is nothing to solve"""


def every(given, tables):
    """Every method and limit, in short runs."""
    lengths = given.samples or (400, 2000, 4000)
    for axes in given.axes or (1, 6):
        rows = {
            f"{method}, {limit}": [Case(method, limit, samples, axes) for samples in lengths]
            for method, limit in product(given.methods or METHODS, given.limits or LIMITS)
        }
        trials = given.trials or Case("", axes=axes).trials
        title = f"Ratio (our seconds), {trials} trials, axes: {axes}"
        patience = given.patience or (4 if axes == 1 else 2)
        tables.print([title, *_named(lengths)], partial(_ratios, given, trials, patience), rows)


def long(given, tables):
    """The main methods in long runs."""
    lengths = given.samples or (2000, 4000, 10_000)
    rows = {m: [Case(m, samples=n) for n in lengths] for m in given.methods or MAIN_METHODS}
    header = [f"Ratio (our seconds), {LONG_RUN} trials", *_named(lengths)]
    tables.print(header, partial(_ratios, given, LONG_RUN, given.patience or 100), rows)


def _ratios(given, trials, patience, cases):
    """After a run that was out of time, the longer ones are left out."""
    cells = []
    for case in cases:
        if cells and cells[-1].text in ("out of time", "left out"):
            cells.append(Cell("left out"))
        else:
            cells += or_failure(_ratio, case, trials, patience, given)
    return cells


def _ratio(case, trials, patience, given):
    result = race(case, trials, patience, given.time_limit)
    peer, seconds, text, note = result.peer, result.run.seconds, "–", ""
    if peer:
        bound = "> " if not peer.is_finished else "≥ " if case.method == "auto" else ""
        text = bound + figure(peer.seconds / seconds) + " †" * (not peer.is_accurate)
        checked = sum(answer.is_accurate for answer in peer.answers)
        note = f"{case}: {result.run.solvers}, at the limit in {result.acted}; "
        note += f"{peer.form}: {figure(peer.seconds)} s, {checked} accurate"
    text += " ○" * (case.limit != "none" and not result.acted)
    return [Cell(f"{text} ({figure(seconds)})", note * given.verbose, _fault(case, result))]


def update(given, tables):
    """The median update of a short trial."""
    rows = {method: Case(method) for method in _main_methods(given)}
    header = ["Median update in ms, N = 400", "Ratio", "riccati, in turn with the peer"]
    header += ["riccati", "osqp", "riccati, debiased", "osqp, debiased"]
    header += ["PIQP or Clarabel", *DENSE_PEERS]
    tables.print(header, partial(or_failure, _medians), rows)


def _medians(case):
    def later(steps):
        return median(step.seconds for step in steps[1:])

    def cell(answers):
        is_accurate = all(answer.is_accurate for answer in answers)
        return Cell(figure(1e3 * later(answers)) + " †" * (not is_accurate) if answers else "")

    result = race(case, LONG_RUN, 1000, solver="riccati")
    ours = [result.run, measure(case, LONG_RUN, solver="osqp")]
    ours += [measure(case, LONG_RUN, solver=name, debias=True) for name in ("riccati", "osqp")]
    turns, *theirs = zip(*forked(partial(in_turn, solver="riccati"), case, result), strict=True)
    theirs += [dense_answers(name, Problem(case, result.run), 8) for name in DENSE_PEERS]
    ratio = min(map(later, filter(None, theirs))) / median(turns[1:])
    first = Cell(figure(ratio), f"{case}: {result.peer.form}", _fault(case, result))
    seconds = median(turns[1:]), *(later(run.trials) for run in ours)
    return [first, *(Cell(figure(1e3 * each)) for each in seconds), *map(cell, theirs)]


def growth(given, tables):
    """Time and memory of long trials."""
    samples = max(given.samples or [40_000])
    methods = given.methods or [each for each in METHODS if each != "generalised-lasso"]
    kinds = list(product(methods, given.limits or ["none"], given.axes or [1]))
    if "lasso" in methods and not (given.limits or given.axes):
        kinds += [*(("lasso", limit, 1) for limit in LIMITS[1:]), ("lasso", "none", 6)]
    cases = [Case(method, limit, samples, axes) for method, limit, axes in kinds]
    header = ["Short run", *(f"Seconds, {name}" for name in _named([samples // 10, samples]))]
    header += ["Growth of the time per sample", "Peak memory in MB"]
    tables.print(header, partial(or_failure, _growth), {str(case): case for case in cases})


def _growth(case):
    shorter, longer, megabytes = fresh.growth(case, case.trials)
    return [Cell(figure(each)) for each in (shorter, longer, longer / shorter / 10, megabytes)]


def paths(given, tables):
    """Whether `solver = "auto"` picks the faster path."""
    models = [(1, 0), (1, 20), (1, 60), (6, 0)]  # axes, and added modes
    cases = [
        Case(method, limit, samples, axes, modes)
        for method, limit in product(given.methods or ["lasso"], given.limits or LIMITS[:2])
        for axes, modes in models
        for samples in given.samples or ((100, 400, 1000) if axes == 1 else (100,))
        if axes in (given.axes or (1, 6))
    ]
    rows = {f"{case}, {len(case.stage.matrices[0])} states": case for case in cases}
    header = ["Seconds for 12 trials", "osqp", "riccati", "auto", "auto over the faster path"]
    tables.print(header, partial(or_failure, _paths), rows)


def _paths(case):
    runs = [measure(case, 12, solver=name) for name in ("osqp", "riccati", "auto")]
    *both, chosen = (run.seconds for run in runs)
    texts = *map(figure, both), f"{figure(chosen)} ({', '.join(runs[-1].solvers)})"
    return [*map(Cell, texts), Cell(figure(chosen / min(both)))]


def lengths(given, _):
    """The plot."""
    seconds = {method: seconds_by_length(method, LONG_RUN) for method in _main_methods(given)}
    rows = {m: [Cell(figure(1e3 * s)) for s in each.values()] for m, each in seconds.items()}
    Tables(1).print(["Median riccati update in ms", *_named(LENGTHS)], list, rows)
    if len(seconds) == len(MAIN_METHODS):
        draw(seconds)


def start(given, tables):
    """What the other parts leave out: imports and compiling."""
    header = ["New process, in s: `Learner(…)` + first update", "N = 400, compiling"]
    header += ["N = 400, cached", "N = 100,000, cached", "Its peak memory in MB"]
    rows = {method: Case(method) for method in _main_methods(given)}
    tables.print(header, partial(or_failure, _start), rows)


def _start(case):
    with TemporaryDirectory() as folder:
        results = [fresh.starting(case, 1, folder) for _ in range(2)]
        results += [fresh.starting(case._replace(samples=100_000), 5, folder) for _ in range(2)][1:]
    texts = [f"{building:.2f} + {first:.2f}" for building, first, _ in results]
    return [*map(Cell, texts), Cell(figure(results[-1][2]))]


def _main_methods(given):
    return [method for method in MAIN_METHODS if method in (given.methods or MAIN_METHODS)]


def _named(lengths):
    return [f"N = {samples:,}" for samples in lengths]


def _fault(case, result):
    return "; ".join(f"{case}: this library {fault}" for fault in result.faults)


PARTS = {part.__name__: part for part in (every, long, update, growth, paths, lengths, start)}

if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"parts ({', '.join(PARTS)}) and methods")
    parser.add_argument("--limits", nargs="+", choices=LIMITS)
    parser.add_argument("--samples", nargs="+", type=int)
    parser.add_argument("--axes", nargs="+", type=int, choices=(1, 6))
    parser.add_argument("--trials", type=int, help="of each run in the part `every`")
    parser.add_argument("--patience", type=float, help="stop a peer at this multiple of our time")
    parser.add_argument("--time-limit", type=float, default=TIME_LIMIT, help="for our run, in s")
    parser.add_argument("--jobs", type=int, default=2, help="processes; at most one for each core")
    parser.add_argument("--verbose", action="store_true", help="name each case's solvers and forms")
    given = parser.parse_args()
    if unknown := set(given.names) - {*PARTS, *METHODS}:
        parser.error(f"{unknown.pop()} is none of {', '.join([*PARTS, *METHODS])}")
    given.methods = [name for name in METHODS if name in given.names]
    print(f"{platform.platform()}, Python {platform.python_version()}, one thread for each run")
    print(", ".join(f"{name} {version(name)}" for name in PACKAGES), LEGEND, sep="\n", flush=True)
    load_kernels()
    tables = Tables(given.jobs)
    for name in [name for name in PARTS if name in given.names] or PARTS:
        PARTS[name](given, tables)
    if tables.faults:
        sys.exit("\n".join(["WRONG ANSWERS", *tables.faults]))
