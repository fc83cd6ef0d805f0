"""Reads the files, learns from them, and writes the state and the next command."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from sparse_ilc.api.step.cutting import Cutter, Logs, Trial
from sparse_ilc.api.step.lock import locked
from sparse_ilc.api.step.order import trial_number
from sparse_ilc.api.step.repeats import check_all_are_new, repeat_notes
from sparse_ilc.api.step.result import figures, notes
from sparse_ilc.api.step.state import State, Step
from sparse_ilc.api.step.warnings import warnings
from sparse_ilc.config.experiment import ENDLESS, LearningProblem, read_problem
from sparse_ilc.config.learning import learning_table
from sparse_ilc.config.table import Table
from sparse_ilc.controller.errors import InputError, RunError
from sparse_ilc.controller.learning.adaptation.correction import Correction
from sparse_ilc.controller.learning.certificate import UncertifiedError
from sparse_ilc.controller.learning.engine import UnrepeatableError
from sparse_ilc.controller.learning.update import REPLAY, Update
from sparse_ilc.controller.progress import working_on
from sparse_ilc.controller.service.plan import Plan
from sparse_ilc.controller.service.sequencer import TaskSequencer, TrialData
from sparse_ilc.files.raw import Array, located
from sparse_ilc.files.warning_log import warnings_to
from sparse_ilc.files.writing import COMMAND_FORMATS, check_output, encoded_command, replace_file
from sparse_ilc.report.correction import correction_figures


def step(path: Path, logs: Logs, out: Path, kept: Path | None) -> dict[str, Any]:
    """Returns the figures of the update, and notes on it.

    The state is written first. If the command then cannot be written, the call can be made again.
    """
    file = Table.load(path)
    # `out` may replace a file that holds only the played command, because the state keeps it.
    command = logs.command if logs.command and located(logs.command)[1] else None
    inputs = [located(p)[0] for p in (logs.main, logs.reference, logs.trigger, command) if p]
    check_output(out, COMMAND_FORMATS, [path, *inputs, *file.named_files()])
    kept = kept or _default_state(path, out)
    if out.resolve() == kept.resolve():
        raise InputError(f"--out and --state are both {out}; give each its own name")
    about_files: list[str] = []
    with locked(kept), warnings_to(about_files.append):
        report = _step(file, logs, out, State(kept))
    return report | {"notes": about_files + report["notes"]}


def _step(file: Table, logs: Logs, out: Path, state: State) -> dict[str, Any]:
    cutter, command = Cutter(logs), logs.command
    problem = read_problem(file, ENDLESS, cutter.without_task)
    model, axes, plan = problem.model, problem.axes, problem.plan
    if "model" not in file and "command_limit" not in (learning := learning_table(file)):
        raise learning.error(
            "command_limit",
            "is missing; without a [model], give the most that the machine may be sent, "
            "so that the first trials can probe it gently",
        )

    trial, logged = _logged_trial(problem, state, cutter, logs)
    e = logged.error
    f = np.zeros((len(e), model.inputs)) if logged.command is None else logged.command
    _check_length(plan, trial, logs.main, e, ", or cut it with --start, --reference or --trigger")
    _check_length(plan, trial, command, f, "")
    check_all_are_new(logged, trial, state, str(logs.main))

    try:
        next_command, update, diverges = _learn(problem, state, trial, f, e)
    except UnrepeatableError as failure:
        raise InputError(f"{command}: {failure}. Nothing was written") from None
    except UncertifiedError as failure:
        raise RunError(f"{failure}. Nothing was written") from None
    done = Step(trial, update.lam, f, e, next_command)
    data = encoded_command(out, next_command, model.dt, [axis.label for axis in axes.inputs])
    told = [*repeat_notes(logged, trial, state), *notes(plan, state, done, update)]
    told += warnings(problem, state, done, update, diverges)
    history = problem.engine.history
    posterior = history.posterior if history else None
    correction = Correction.of(posterior, model.dt) if posterior else None
    if trial:
        state.add(done, correction)
    elif aside := state.begin(problem, done):
        told.append(f"Without --command, learning starts afresh. The earlier state is now {aside}.")
    replace_file(out, data)
    report = figures(done, update) | {"out": str(out), "state": str(state.path), "notes": told}
    report["starts"] = logged.starts
    report["model"] = correction and correction_figures(correction, model, axes)
    return report


def _logged_trial(
    problem: LearningProblem, state: State, cutter: Cutter, logs: Logs
) -> tuple[int, Trial]:
    """The trial's move says how to cut the log, but only the cut log says which trial it is.

    So it tries the moves of the trials that it can be: the next, the last again, or the first.
    """
    plan, failures, found = problem.plan, [], []
    numbers = [state.trials, max(state.trials - 1, 0)] if logs.command else [0, state.trials]
    tasks = list(dict.fromkeys(plan.task_of(number) or 0 for number in numbers))
    for task in tasks:
        move = plan.tasks[task].reference if plan.tasks[task].has_reference else None
        try:
            logged = cutter.trial(move, problem.axes, problem.model.dt)
        except InputError as failure:
            failures.append(failure)
            continue
        trial = trial_number(problem, state, logged.command, logged.error, logs.main)
        if (plan.task_of(trial) or 0) == task:
            found.append((trial, logged))
    if not found and failures:
        raise failures[0]
    # A log that is recognised as the last trial is not the next one, whichever move it resembles.
    return min(found or [(trial, logged)], key=lambda pair: pair[0])


def _default_state(experiment: Path, out: Path) -> Path:
    folder = experiment.parent if os.access(experiment.parent, os.W_OK) else out.parent
    return folder / f"{experiment.stem}.state"


def _check_length(plan: Plan, trial: int, name: Path | None, signal: Array, other_fix: str) -> None:
    task = plan.task_of(trial) or 0
    if len(signal) != (samples := len(plan.tasks[task].reference)):
        move = f"move {task}" if len(plan.tasks) > 1 else "the move"
        or_cut = other_fix if len(signal) > samples else ""
        raise InputError(
            f"{name} has {len(signal)} samples, and {move} has {samples}; "
            f"give exactly the trial, from the move's first sample on{or_cut}"
        )


def _learn(
    problem: LearningProblem, state: State, trial: int, command: Array, error: Array
) -> tuple[Array, Update, bool]:
    """As a run does that is resumed after this trial. The flag says whether learning diverges."""
    plan, adapts = problem.plan, problem.engine.spec.adapts
    sequencer, lam = TaskSequencer(problem.engine, plan), None
    with working_on(f"replaying the {trial} earlier trials"):
        for earlier in map(state.step, range(trial)):
            task = plan.task_of(earlier.trial) or 0
            sequencer.replay(TrialData(earlier.trial, task, earlier.command, earlier.error, lam))
            asked_for_a_replay = np.array_equal(earlier.next_command, earlier.command)
            if adapts and asked_for_a_replay:
                sequencer.reject()
            lam = earlier.lam
    sequencer.replay(TrialData(trial, plan.task_of(trial) or 0, command, error, lam))
    with working_on(f"computing the command for trial {trial + 1}"):
        next_command, update = sequencer.next_command(plan.task_of(trial + 1) or 0)
    assert update is not None
    return next_command, update, sequencer.diverges and update.solver != REPLAY
