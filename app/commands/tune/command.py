"""From an experiment file to a plot, and the [learning] table to use."""

import io
import json
import os
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from sparse_ilc.commands.check.machine import Machine
from sparse_ilc.commands.check.prediction import UNKNOWN_FEEDBACK, stated_limits
from sparse_ilc.commands.check.stability import check_stability
from sparse_ilc.commands.console import Console
from sparse_ilc.commands.tune import report
from sparse_ilc.commands.tune.case import Bench
from sparse_ilc.commands.tune.settings import (
    SETS_LAMBDA,
    USUAL_METHODS,
    own_setting,
    usual_share,
    with_strength,
)
from sparse_ilc.commands.tune.sweep import Point, Sweep, recommended
from sparse_ilc.commands.tune.workers import runner
from sparse_ilc.config.check import check_table, read_check_config
from sparse_ilc.config.experiment import ENDLESS, LearningProblem, read_problem
from sparse_ilc.config.service import read_plan
from sparse_ilc.config.simulator import NON_IDEALITIES
from sparse_ilc.config.table import Table
from sparse_ilc.config.tune import TuneConfig, read_tune_config
from sparse_ilc.controller.learning.methods import OPTIMISING, PENALISED
from sparse_ilc.errors import InputError, RunError
from sparse_ilc.files.writing import check_output, replace_file
from sparse_ilc.protocol.can_cost import BusTiming


def tune(
    path: Path, out: Path | None, jobs: int | None, scheduler: str | None, *, as_json: bool
) -> None:
    file, out = Table.load(path), out or Path(f"{path.stem}-tune.png")
    _check_plot(out, file)
    if "model" not in file:
        raise file.error(
            "model",
            "is missing, and tune compares methods on one; add it, "
            "or make one with `sparse-ilc export --model` from a run without",
        )
    config, (problem, is_complete) = read_tune_config(file), _study(file)
    sweep = Sweep(problem, _bench(problem, config), config)
    methods, notes = _methods(sweep)
    notes += _caveats(sweep)
    if "method" not in file.table("learning", None):
        notes.append('To compare these with the default method, write learning.method = "auto".')
    with runner(jobs, scheduler) as run:
        Console(sys.stderr).say(
            f"On {sweep.bench.machine.name}, each setting runs {len(sweep.mismatches)} model "
            f"error(s) × {config.seeds} seed(s) × {config.trials} trials"
        )
        points = sweep.points(methods, [own_setting(problem)] * is_complete, run)
    if not (best := recommended(points, config.tolerance)):
        cause = report.commonest_failure(points)
        mend = "Improve the model, or narrow tune.gains and tune.delays. " * (cause == "diverges")
        raise RunError(
            f"no setting works, most often as a run {cause}. {mend}`sparse-ilc check` tells more"
        )
    if as_json:
        more = {"plot": str(out), "notes": notes}
        Console().say(json.dumps(report.as_json(sweep, points, best) | more))
    else:
        text = report.as_text(points, best, config.tolerance)
        Console().say("\n".join([*notes, f"The plot is {out}", "", text]))
    _plot(out, sweep, points, best)


def _check_plot(out: Path, file: Table) -> None:
    """Before the sweep, which may be long."""
    check_output(out, (".png", ".svg", ".pdf"), file.named_files())
    folder = next(each for each in out.absolute().parents if os.path.lexists(each))
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"cannot write {out}; choose another place with --out")


def _study(file: Table) -> tuple[LearningProblem, bool]:
    """With whether its [learning] could run as it is. Whoever tunes need not know a λ yet."""
    given = file.table("learning", None).values
    learning = {"method": "lasso"} | given
    if learning["method"] in PENALISED and not set(SETS_LAMBDA) & set(given):
        learning["lam_relative"] = usual_share(learning["method"])
    table = check_table(file)
    log = table.read("error", Path) if "task" not in file and "error" in table else None
    filled = Table(file.values | {"learning": learning}, file.file)
    return read_problem(filled, ENDLESS, log), learning == given


def _bench(problem: LearningProblem, config: TuneConfig) -> Bench:
    file, model = problem.file, problem.model
    machine = Machine(problem.loop, read_check_config(problem), model.dt)
    if not machine.tells_the_error:
        raise InputError(f"{file.file}: {UNKNOWN_FEEDBACK}")
    if (stability := check_stability(machine)).verdict == "failed":
        raise InputError(f"{file.file}: {stability.text}")
    known = problem.tasks if machine.feedback else problem.tasks[:1]
    tasks = [replace(task, trials=config.trials) for task in known]
    seconds = min(len(task.reference) for task in tasks) * model.dt
    if max(map(abs, config.delays)) >= seconds:
        raise file.error("tune.delays", f"are in seconds; keep them within the move's {seconds:g}")
    compression = read_plan(file, model, tasks, BusTiming(), exact=False).compression
    return Bench(machine, model, tasks, compression, stated_limits(problem))


def _methods(sweep: Sweep) -> tuple[list[str], list[str]]:
    """Those that can learn this experiment, and a note on each of the usual ones that cannot."""
    problem, wished, methods, notes = sweep.problem, sweep.config.methods, [], []
    own = [own_setting(problem).method]
    for method in wished or dict.fromkeys([*USUAL_METHODS, *set(own) & set(OPTIMISING)]):
        try:
            if method == "basis" and "task" not in problem.file:
                raise ValueError("it needs the move; give task.reference or task.move")
            learner = sweep.bench.learner(method, with_strength(problem, method, 1e-3).options)
            for task in sweep.bench.tasks[1:]:
                learner.switch(task.reference, columns=task.columns, window=task.window)
        except ValueError as error:
            if wished:
                raise problem.file.error("tune.methods", f'has "{method}", but {error}') from None
            notes.append(f"{method} is left out: {error}.")
        else:
            methods.append(method)
    return methods, notes


def _caveats(sweep: Sweep) -> Iterator[str]:
    evidence, problem = sweep.bench.machine.evidence, sweep.problem
    if not evidence.noise_std.any():
        yield "Warning: without noise, the weakest setting wins. Give check.noise_std."
    flaws = [key for key in problem.file.table("simulator", None).values if key in NON_IDEALITIES]
    if flaws and evidence.error is None:
        yield (
            f"Warning: the simulation is linear, and leaves out {', '.join(flaws)}. "
            "Name a logged error as check.error to bring in what repeats of them."
        )
    if len(sweep.bench.tasks) < len(problem.tasks):
        yield "Only the first move is simulated: J alone does not tell the errors of the others."


def _plot(out: Path, sweep: Sweep, points: list[Point], best: Point) -> None:
    from sparse_ilc.commands.tune.plot import error_against_bytes

    units = {axis.unit for axis in sweep.problem.axes.outputs}
    if {"w_e", "window"} & set(best.candidate.learning):
        label = "weighted error, 2-norm"
    else:
        label = "error, 2-norm" + (f" [{units.pop()}]" if len(units) == 1 and all(units) else "")
    figure = error_against_bytes(points, best, sweep.config.tolerance, label)
    figure.savefig(image := io.BytesIO(), format=out.suffix[1:].lower(), dpi=120)
    replace_file(out, image.getvalue())
