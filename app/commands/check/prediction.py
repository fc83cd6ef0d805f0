"""The error and effort to expect, from the real learner on the linear picture of the machine."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sparse_ilc.commands.check.finding import Finding, listed
from sparse_ilc.commands.check.machine import Machine
from sparse_ilc.commands.check.rehearsal import Rehearsed, diverges, rehearsal
from sparse_ilc.config.experiment import LearningProblem
from sparse_ilc.controller.learning.certificate import UncertifiedError
from sparse_ilc.controller.learning.learner import law_of
from sparse_ilc.controller.service.records import Task
from sparse_ilc.files.raw import Array
from sparse_ilc.protocol.signals import jumps, nonzeros

TOPIC = "prediction"
TRIALS, VALUES = (4, 30), 60_000  # for each move: as many trials as hold this many values
ADAPTING_TRIALS = 10  # its updates take longer, and fewer are needed
UNKNOWN_FEEDBACK = (
    "J alone does not tell the error without feedforward. Name a log of it as check.error, "
    "or the reference itself if there is no feedback."
)


def check_prediction(machine: Machine, problem: LearningProblem) -> Iterator[Finding]:
    """It uses up the study's learner."""
    if not machine.tells_the_error:
        yield Finding(TOPIC, "skipped", UNKNOWN_FEEDBACK)
        return
    trials: list[Rehearsed] = []
    try:
        trials.extend(first_trials(machine, problem))
    except UncertifiedError as error:
        yield Finding(TOPIC, "failed", f"The update after trial {len(trials) - 1} fails: {error}.")
    else:
        yield _outcome(machine, trials)
    yield from check_limits(problem, trials)


def first_trials(machine: Machine, problem: LearningProblem) -> Iterator[Rehearsed]:
    def shortened(task: Task) -> Task:
        enough = int(np.clip(VALUES // task.reference.size, *TRIALS))
        if law_of(problem.learner).spec.adapts:
            enough = min(enough, ADAPTING_TRIALS)
        return replace(task, trials=min(task.trials, enough))

    tasks = [*map(shortened, problem.tasks)]
    return rehearsal(machine, problem.learner, tasks, limits=stated_limits(problem))


def check_limits(problem: LearningProblem, trials: list[Rehearsed]) -> Iterator[Finding]:
    for key, limit in stated_limits(problem).items():
        beyond = (n for n, trial in enumerate(trials) if (trial.peak(key) > limit).any())
        if (number := next(beyond, None)) is not None:
            own = "effort_limit" if key == "effort" else "error_limit"
            mend = f"Set learning.{own}" if number else "Slow the move"
            text = (
                f"Trial {number} would reach {listed(trials[number].peak(key))}, beyond "
                f"limits.{key}, and the node would stop. {mend}, or raise the limit if the machine "
                "allows it."
            )
            yield Finding(f"{key}_limit", "failed", text, {"trial": number})


def stated_limits(problem: LearningProblem) -> dict[str, Array]:
    """Those of the file, which a named node does not use."""
    table = problem.file.table("limits", None)
    if "address" in problem.file.table("node", None):
        return {}
    return {
        key: table.per_axis(key, axes, None, "a number above zero", lambda v: v > 0)
        for key, axes in (
            ("effort", problem.model.inputs),
            ("following_error", problem.model.outputs),
        )
        if key in table
    }


def _outcome(machine: Machine, trials: list[Rehearsed]) -> Finding:
    last, norms = trials[-1], [float(np.linalg.norm(trial.error)) for trial in trials]
    move = [norm for norm, trial in zip(norms, trials, strict=True) if trial.task == last.task]
    settled = float(np.sqrt(np.mean(np.square(move[-max(len(move) // 4, 1) :]))))
    floor = float(np.linalg.norm(machine.evidence.noise_std)) * len(last.error) ** 0.5
    efforts = [np.abs(trial.effort).max(axis=0) for trial in trials if trial.effort is not None]
    peak_command = np.max([np.abs(trial.command).max(axis=0) for trial in trials], axis=0)
    figures = {
        "error_norms": norms,
        "error_norm": settled,
        "nonzeros": int(nonzeros(last.command).sum()),
        "jumps": int(jumps(last.command).sum()),
        "peak_command": peak_command.tolist(),
        "peak_effort": np.max(efforts, axis=0).tolist() if efforts else None,
    }
    text = (
        f"On {machine.name}, the error goes from {norms[0]:.3e} to about {settled:.2e} in "
        f"{len(trials)} trials{'' if floor else ', without noise'}. The command has "
        f"{figures['nonzeros']} non-zeros and {figures['jumps']} jumps, and reaches "
        + listed(peak_command)
        + (f"; with feedback, the effort reaches {listed(np.max(efforts, 0))}." if efforts else ".")
    )
    if diverges(move, floor):
        return Finding(TOPIC, "failed", f"{text} Learning diverges.", figures)
    return Finding(TOPIC, "ok", text, figures)
