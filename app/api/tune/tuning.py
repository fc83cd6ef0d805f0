"""From an experiment to the [learning] table to use."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from sparse_ilc.api.arguments import in_python_terms, optional_count
from sparse_ilc.api.log import log
from sparse_ilc.api.prediction import unknown_error
from sparse_ilc.api.tune.candidates import SETS_LAMBDA, file_candidate, with_strength
from sparse_ilc.api.tune.case import DIVERGES, Case, Outcome
from sparse_ilc.api.tune.result import TuneResult, commonest_failure
from sparse_ilc.api.tune.sweep import Sweep, TunePoint, recommended
from sparse_ilc.api.tune.workers import Mapper, workers
from sparse_ilc.config.check import machine_step, read_machine, stated_limits
from sparse_ilc.config.experiment import ENDLESS, LearningProblem, logged_error, read_problem
from sparse_ilc.config.from_python import ExperimentSource, experiment_table
from sparse_ilc.config.learning import method_of
from sparse_ilc.config.simulator import NON_IDEALITIES
from sparse_ilc.config.table import Table
from sparse_ilc.config.tune import TuneConfig, read_tune_config
from sparse_ilc.controller.analysis.stability import check_stability
from sparse_ilc.controller.errors import InputError, RunError
from sparse_ilc.controller.learning.methods import METHODS
from sparse_ilc.controller.progress import progress, working_on
from sparse_ilc.controller.service.simulation import Bench

OnProgress = Callable[[int, int], None]  # the runs that are done, and those planned so far


def tune(
    experiment: ExperimentSource, *, jobs: int | None = None, scheduler: str | None = None
) -> TuneResult:
    """Simulate methods and strengths against model errors, and recommend one. Nothing moves.

    jobs:       the number of local processes. By default, there is one for each CPU.
    scheduler:  the address of a Dask cluster, to work there instead.

    Raises InputError for a mistake in the experiment, and RunError if no setting works.
    """
    if jobs is not None and scheduler is not None:
        raise InputError("jobs and scheduler each say where to work; give one of them")
    with in_python_terms():
        return tune_table(experiment_table(experiment), optional_count(jobs, "jobs"), scheduler)


def tune_table(
    file: Table, jobs: int | None, scheduler: str | None, on_progress: OnProgress = lambda *_: None
) -> TuneResult:
    if "model" not in file:
        raise file.error(
            "model",
            "is missing, and tune needs one to compare methods; add it, or learn without a model "
            "first, and take the one that `sparse-ilc export --model` gives",
        )
    config, (problem, is_complete) = read_tune_config(file), _read(file)
    sweep = Sweep(problem, _bench(problem, config), config)
    methods, notes = _methods(sweep)
    notes += _caveats(sweep)
    if "method" not in file.table("learning", None):
        notes.append('To compare these with the default method, write learning.method = "auto".')
    with working_on("simulating"), workers(jobs, scheduler) as outcomes_of:
        log.info(
            "On %s, each setting runs %d model error(s) × %d seed(s) × %d trials",
            *(sweep.bench.machine.name, len(sweep.mismatches), config.seeds, config.trials),
        )
        own = [file_candidate(problem)] * is_complete
        points = sweep.points(methods, own, _CountingRunner(outcomes_of, on_progress))
    units = {axis.unit for axis in problem.axes.outputs}
    return TuneResult(
        recommended=_best(points, config.tolerance),
        points=points,
        model_errors=sweep.mismatches,
        tolerance=config.tolerance,
        notes=notes,
        error_unit=units.pop() if len(units) == 1 else "",
    )


class _CountingRunner:
    def __init__(self, outcomes_of: Mapper, on_progress: OnProgress) -> None:
        self._outcomes_of, self._on_progress, self._done = outcomes_of, on_progress, 0

    def __call__(self, cases: list[Case]) -> list[Outcome | str]:
        outcomes, total = [], self._done + len(cases)
        for outcome in self._outcomes_of(cases):
            outcomes.append(outcome)
            self._done += 1
            progress().describe(f"{self._done} of {total} runs done")
            self._on_progress(self._done, total)
        return outcomes


def _best(points: list[TunePoint], tolerance: float) -> TunePoint:
    if best := recommended(points, tolerance):
        return best
    cause = commonest_failure(points)
    fix = "Improve the model, or narrow tune.gains and tune.delays. " * (cause == DIVERGES)
    raise RunError(
        f"no setting works, most often because a run {cause}. {fix}"
        "Use `sparse-ilc check` for details"
    )


def _read(file: Table) -> tuple[LearningProblem, bool]:
    """With whether its [learning] could run as it is. Whoever tunes need not know a λ yet."""
    given = file.table("learning", None).values
    learning = {"method": "lasso"} | given
    method = method_of(Table(learning, file.file, "learning"))
    if method.is_penalised and not set(SETS_LAMBDA) & set(given):
        learning["lam_relative"] = method.usual_strength
    filled = Table(file.values | {"learning": learning}, file.file)
    return read_problem(filled, ENDLESS, logged_error(file)), learning.keys() == given.keys()


def _bench(problem: LearningProblem, config: TuneConfig) -> Bench:
    file, machine = problem.file, read_machine(problem)
    if not machine.knows_the_error:
        raise InputError(f"{file.file}: {unknown_error(machine)}")
    if (stability := check_stability(machine)).verdict == "failed":
        raise InputError(f"{file.file}: {stability.text}")
    known = problem.tasks if machine.feedback else problem.tasks[:1]
    tasks = [replace(task, trials=config.trials) for task in known]
    seconds = min(len(task.reference) for task in tasks) * machine.dt
    if max(map(abs, config.delays)) >= seconds:
        raise file.error("tune.delays", f"are in seconds; keep them within the move's {seconds:g}")
    plan = replace(problem.plan, tasks=tasks)
    return Bench(machine, plan, stated_limits(problem), machine_step(problem))


def _methods(sweep: Sweep) -> tuple[list[str], list[str]]:
    """Those that can learn this experiment, and a note on each of the usual ones that cannot."""
    problem, listed, methods, notes = sweep.problem, sweep.config.methods, [], []
    own = problem.engine.spec.method
    usual = [name for name, method in METHODS.items() if method.tuned_by_default]
    for method in listed or dict.fromkeys(usual + [own] * METHODS[own].optimises):
        try:
            if METHODS[method].needs_reference and not problem.tasks[0].has_reference:
                raise ValueError("it needs the move; give task.reference or task.move")
            engine = sweep.case(with_strength(problem, method, 1e-3)).engine()
            for task in sweep.bench.plan.tasks[1:]:
                engine.switch(task.reference, task.columns, task.window)
        except ValueError as error:
            if listed:
                raise problem.file.error("tune.methods", f'has "{method}", but {error}') from None
            notes.append(f"{method} is left out: {error}.")
        else:
            methods.append(method)
    return methods, notes


def _caveats(sweep: Sweep) -> Iterator[str]:
    machine, problem = sweep.bench.machine, sweep.problem
    if not machine.noise_std.any():
        yield "Warning: without noise, the weakest setting wins. Give check.noise_std."
    left_out = [
        key for key in problem.file.table("simulator", None).values if key in NON_IDEALITIES
    ]
    if left_out and machine.logged_error is None:
        yield (
            f"Warning: the simulation is linear, and leaves out {', '.join(left_out)}. "
            "Name a logged error as check.error to include their repeating part."
        )
    if len(sweep.bench.plan.tasks) < len(problem.tasks):
        yield "Only the first move is simulated: J alone does not give the errors of the others."
