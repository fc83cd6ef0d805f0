"""Reads the files, learns from them, and writes the state and the next command."""

import json
import os
from pathlib import Path

import numpy as np

from sparse_ilc.commands.console import Console
from sparse_ilc.commands.correction import correction_figures
from sparse_ilc.commands.step.order import trial_number
from sparse_ilc.commands.step.report import as_text, figures, notes
from sparse_ilc.commands.step.state import State, Step
from sparse_ilc.commands.step.warnings import warnings
from sparse_ilc.config.experiment import ENDLESS, LearningProblem, read_problem
from sparse_ilc.config.learning import learning_table
from sparse_ilc.config.service import read_plan
from sparse_ilc.config.table import Table
from sparse_ilc.controller.learning.adaptation.correction import Correction
from sparse_ilc.controller.learning.certificate import UncertifiedError
from sparse_ilc.controller.learning.learner import history_of
from sparse_ilc.controller.learning.update import Update
from sparse_ilc.controller.service.cycle import Plan
from sparse_ilc.controller.service.sequencer import TaskSequencer, TrialData
from sparse_ilc.errors import InputError, RunError
from sparse_ilc.files.raw import Array, located
from sparse_ilc.files.signals import read_signal
from sparse_ilc.files.writing import COMMAND_FORMATS, check_output, encoded_command, replace_file
from sparse_ilc.protocol.can_cost import BusTiming


def step(
    path: Path, error: Path, command: Path | None, out: Path, kept: Path | None, *, as_json: bool
) -> None:
    """The state is written first: if the command then cannot be, the call can be made again."""
    file = Table.load(path)
    # `out` may replace a file that holds only the played command, for the state keeps that.
    logs = [located(error)[0], *([located(command)[0]] if command and located(command)[1] else [])]
    check_output(out, COMMAND_FORMATS, [path, *logs, *file.named_files()])
    state = State(kept or _default_state(path, out))
    if out.resolve() == state.path.resolve():
        raise InputError(f"--out and --state are both {out}; give each its own name")
    problem = read_problem(file, ENDLESS, log=error)
    model, axes = problem.model, problem.axes
    plan = read_plan(file, model, problem.tasks, BusTiming(), exact=False)
    if "model" not in file and "command_limit" not in (learning := learning_table(file)):
        raise learning.error(
            "command_limit",
            "is missing; without a [model], give the most that the machine may be sent, "
            "so that the first trials can probe it gently",
        )

    e = read_signal(error, model.outputs, model.dt, axes.outputs)
    f = read_signal(command, model.inputs, model.dt, axes.inputs) if command else None
    trial = trial_number(problem, state, f, e, error)
    f = np.zeros((len(e), model.inputs)) if f is None else f
    for name, signal in ((error, e), (command, f)):
        _check_length(plan, trial, name, signal)

    answer, update = _learn(problem, plan, state, trial, f, e)
    done = Step(trial, update.lam, f, e, answer)
    data = encoded_command(out, answer, model.dt, [axis.label for axis in axes.inputs])
    told = [*notes(plan, state, done, update), *warnings(problem, plan, state, done)]
    history = history_of(problem.learner)
    posterior = history.posterior if history else None
    correction = Correction.of(posterior, model.dt) if posterior else None
    if trial:
        state.add(done, correction)
    elif aside := state.begin(problem, done):
        told.append(f"Without --command, learning starts afresh. The earlier state is now {aside}.")
    replace_file(out, data)
    report = figures(done, update) | {"out": str(out), "state": str(state.path), "notes": told}
    report["model"] = correction and correction_figures(correction, model, axes)
    Console().say(json.dumps(report) if as_json else as_text(report))


def _default_state(experiment: Path, out: Path) -> Path:
    folder = experiment.parent if os.access(experiment.parent, os.W_OK) else out.parent
    return folder / f"{experiment.stem}.state"


def _check_length(plan: Plan, trial: int, name: Path | None, signal: Array) -> None:
    task = plan.task_of(trial) or 0
    if len(signal) != (samples := len(plan.tasks[task].reference)):
        move = f"move {task}" if len(plan.tasks) > 1 else "the move"
        raise InputError(
            f"{name} has {len(signal)} samples, and {move} has {samples}; "
            "give exactly the trial, from the move's first sample on"
        )


def _learn(
    problem: LearningProblem, plan: Plan, state: State, trial: int, command: Array, error: Array
) -> tuple[Array, Update]:
    """As a run does that is resumed after this trial."""
    course, lam, model = TaskSequencer(problem.learner, plan.tasks), None, problem.model
    following = plan.task_of(trial + 1) or 0
    # No noise has been measured, so only a link.command_resolution rounds.
    samples = len(plan.tasks[following].reference)
    grid = plan.compression.command_step(np.zeros(model.outputs), model, samples)
    try:
        for earlier in map(state.step, range(trial)):
            task = plan.task_of(earlier.trial) or 0
            course.catch_up(TrialData(task, earlier.command, earlier.error, lam))
            lam = earlier.lam
        course.catch_up(TrialData(plan.task_of(trial) or 0, command, error, lam))
        answer, update = course.next_command(following, grid, np.zeros(model.inputs))
    except UncertifiedError as failure:
        raise RunError(f"{failure}. Nothing was written") from None
    assert update is not None
    return answer, update
