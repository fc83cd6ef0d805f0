"""The error and effort to expect, from the real learner on the linear picture of the machine."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sparse_ilc.commands.check.finding import Finding, listed
from sparse_ilc.commands.check.machine import Machine
from sparse_ilc.config.experiment import Study
from sparse_ilc.controller.learning.certificate import UncertifiedError
from sparse_ilc.controller.service.divergence import ABOVE_NOISE
from sparse_ilc.files.raw import Array
from sparse_ilc.protocol.signals import jumps, nonzeros

TOPIC = "prediction"
TRIALS, VALUES = (4, 30), 60_000  # for each move: as many trials as hold this many values
UNKNOWN_FEEDBACK = (
    "J alone does not tell the error without feedforward. Name a log of it as check.error, "
    "or the reference itself if there is no feedback."
)


@dataclass(frozen=True, eq=False)
class Rehearsed:
    task: int
    command: Array
    error: Array
    effort: Array | None  # None if the feedback is not known


def check_prediction(machine: Machine, study: Study) -> Iterator[Finding]:
    """It uses up the study's learner."""
    if machine.feedback is None and machine.evidence.error is None:
        yield Finding(TOPIC, "skipped", UNKNOWN_FEEDBACK)
        return
    trials: list[Rehearsed] = []
    try:
        trials.extend(rehearsal(machine, study))
    except UncertifiedError as error:
        yield Finding(TOPIC, "failed", f"The update after trial {len(trials) - 1} fails: {error}.")
    else:
        yield _outcome(machine, trials)
    yield from check_limits(study, trials)


def rehearsal(machine: Machine, study: Study) -> Iterator[Rehearsed]:
    """It ends early if the error has grown a hundredfold."""
    learner, noise, loop = study.learner, np.random.default_rng(0), machine.feedback
    command, error = np.zeros((len(study.tasks[0].reference), study.model.inputs)), None
    for number, task in enumerate(study.tasks):
        logged, samples = machine.evidence.error if number == 0 else None, len(task.reference)
        repeating = machine.without_feedforward(task.reference) if logged is None else logged
        if repeating is None or not task.trials:
            return
        j, sensitivity = machine.true_j(samples), machine.sensitivity(samples)
        controller = machine.filter(loop.controller, samples) if loop and loop.controller else None
        for trial in range(min(task.trials, int(np.clip(VALUES // repeating.size, *TRIALS)))):
            if error is not None:
                command = learner.update(command, error).command
            if number and not trial:
                moved = learner.switch(task.reference, columns=task.columns, window=task.window)
                command = moved.command
            varying = machine.evidence.noise_std * noise.standard_normal(repeating.shape)
            error, effort = repeating - j.of(command) - sensitivity.of(varying), None
            if loop and loop.feedforward == "input":
                effort = command + (controller.of(error) if controller else 0.0)
            elif controller:
                effort = controller.of(error + command)
            yield Rehearsed(number, command, error, effort)
            if np.linalg.norm(error) > 100 * (np.linalg.norm(repeating) + np.linalg.norm(varying)):
                return


def check_limits(study: Study, trials: list[Rehearsed]) -> Iterator[Finding]:
    """Those of the file, which a named node does not use."""
    table = study.file.table("limits", None)
    if "address" in study.file.table("node", None):
        return
    for key, signals in (
        ("effort", [trial.effort for trial in trials if trial.effort is not None]),
        ("following_error", [trial.error for trial in trials]),
    ):
        if key not in table or not signals:
            continue
        peaks = np.array([np.abs(signal).max(axis=0) for signal in signals])
        limit = table.per_axis(key, peaks.shape[1], None, "a number above zero", lambda v: v > 0)
        if len(beyond := np.flatnonzero((peaks > limit).any(axis=1))):
            own = "effort_limit" if key == "effort" else "error_limit"
            mend = f"Set learning.{own}" if beyond[0] else "Slow the move"
            text = (
                f"Trial {beyond[0]} would reach {listed(peaks[beyond[0]])}, beyond limits.{key}, "
                f"and the node would stop. {mend}, or raise the limit if the machine allows it."
            )
            yield Finding(f"{key}_limit", "failed", text, {"trial": int(beyond[0])})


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
    if move[-1] > max(4 * min(move), 2 * ABOVE_NOISE * floor, 1e-9 * move[0]) or (
        move[-1] > max(2 * move[0], ABOVE_NOISE * floor)
    ):
        return Finding(TOPIC, "failed", f"{text} Learning diverges.", figures)
    return Finding(TOPIC, "ok", text, figures)
