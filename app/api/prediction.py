"""The error and effort to expect, from the real learner on a linear model of the machine."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sparse_ilc.config.check import machine_step, stated_limits
from sparse_ilc.config.experiment import LearningProblem
from sparse_ilc.controller.analysis.finding import Finding, listed
from sparse_ilc.controller.analysis.linear_machine import LinearMachine
from sparse_ilc.controller.learning.certificate import UncertifiedError
from sparse_ilc.controller.progress import working_on
from sparse_ilc.controller.service.records import Task
from sparse_ilc.controller.service.simulation import Bench, SimulatedTrial
from sparse_ilc.controller.validation import Array
from sparse_ilc.protocol.signals import jumps, nonzeros

TOPIC = "prediction"
TRIALS, VALUES = (4, 30), 60_000  # for each move: as many trials as hold this many values
ADAPTING_TRIALS = 10  # its updates take longer, and fewer are needed


def unknown_error(machine: LinearMachine) -> str:
    """Why a machine does not know the error."""
    if not machine.knows_the_move:
        return (
            "The error without feedforward cannot be computed from task.samples alone. Name a log "
            "of that error as check.error, or give task.reference."
        )
    return (
        "The error without feedforward cannot be computed from J alone. Name a log of that error "
        "as check.error, or the reference itself if there is no feedback."
    )


def check_prediction(machine: LinearMachine, problem: LearningProblem) -> Iterator[Finding]:
    """The problem's learner learns from the simulated trials, so it cannot be used afterwards."""
    if not machine.knows_the_error:
        yield Finding(TOPIC, "skipped", unknown_error(machine))
        return
    trials: list[SimulatedTrial] = []
    try:
        with working_on("simulating the first trials"):
            trials.extend(first_trials(machine, problem, machine_step(problem)))
    except UncertifiedError as error:
        yield Finding(TOPIC, "failed", f"The update after trial {len(trials) - 1} fails: {error}.")
    else:
        yield _outcome(machine, trials)
    yield from check_limits(problem, trials)


def first_trials(
    machine: LinearMachine, problem: LearningProblem, step: Array
) -> Iterator[SimulatedTrial]:
    """`step` is what the machine rounds each command to."""

    def shortened(task: Task) -> Task:
        enough = int(np.clip(VALUES // task.reference.size, *TRIALS))
        if problem.engine.spec.adapts:
            enough = min(enough, ADAPTING_TRIALS)
        return replace(task, trials=min(task.trials, enough))

    plan = replace(problem.plan, tasks=[*map(shortened, problem.tasks)])
    return Bench(machine, plan, stated_limits(problem), step).trials(problem.engine)


def check_limits(problem: LearningProblem, trials: list[SimulatedTrial]) -> Iterator[Finding]:
    for key, limit in stated_limits(problem).items():
        beyond = (n for n, trial in enumerate(trials) if (trial.peak(key) > limit).any())
        if (number := next(beyond, None)) is not None:
            own = "effort_limit" if key == "effort" else "error_limit"
            fix = f"Set learning.{own}" if number else "Slow the move"
            text = (
                f"Trial {number} would reach {listed(trials[number].peak(key))}, which exceeds "
                f"limits.{key}, and the node would stop. {fix}, or raise the limit if the machine "
                "allows it."
            )
            yield Finding(f"{key}_limit", "failed", text, {"trial": number})


def _outcome(machine: LinearMachine, trials: list[SimulatedTrial]) -> Finding:
    last, norms = trials[-1], [float(np.linalg.norm(trial.error)) for trial in trials]
    move = [norm for norm, trial in zip(norms, trials, strict=True) if trial.task == last.task]
    settled = float(np.sqrt(np.mean(np.square(move[-max(len(move) // 4, 1) :]))))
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
        f"{len(trials)} trials{'' if machine.noise_std.any() else ', without noise'}. The command "
        f"has {figures['nonzeros']} non-zeros and {figures['jumps']} jumps, and reaches "
        + listed(peak_command)
        + (f"; with feedback, the effort reaches {listed(np.max(efforts, 0))}." if efforts else ".")
    )
    if last.diverges:
        return Finding(TOPIC, "failed", f"{text} Learning diverges.", figures)
    return Finding(TOPIC, "ok", text, figures)
