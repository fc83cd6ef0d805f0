"""Which trial a logged error belongs to. Files get mixed up, and scripts get run twice."""

from pathlib import Path

import numpy as np

from sparse_ilc.api.resume import changed_part, limits_hint
from sparse_ilc.api.step.state import State
from sparse_ilc.config.experiment import LearningProblem
from sparse_ilc.controller.errors import InputError
from sparse_ilc.files.raw import Array

SAME = 1e-4  # of a command's peak: a rig may have logged it with few digits


def trial_number(
    problem: LearningProblem, state: State, command: Array | None, error: Array, log: Path
) -> int:
    """0 starts afresh. A trial is recognised by its error, so the last call can be repeated."""
    if not state.origin or not state.trials:
        return 0
    changed, last = changed_part(problem, state.origin), state.step(state.trials - 1)
    if command is None:
        if changed or last.next_command.any():
            return 0
        command = last.next_command
    if "task" not in problem.file and len(error) != len(last.error):
        raise InputError(
            f"{log} has {len(error)} samples, and the trials in {state.path} have "
            f"{len(last.error)}; give exactly the trial, or start afresh without --command"
        )
    if changed:
        raise InputError(
            f"{problem.file.file}: {changed} is not what it was when {state.path} began; "
            "restore it, or delete that state file to continue from this command with a new λ and "
            f"a new average{limits_hint(changed)}"
        )
    if not (known := state.last_with(error)):
        return state.trials
    follows = is_same(command, last.next_command)
    if known.trial == last.trial and (np.array_equal(command, last.command) or not follows):
        return last.trial
    if follows and is_same(command, known.command):  # a simulation without noise has settled
        return state.trials
    # Learning from one error again and again would wind the command up.
    raise InputError(
        f"{log} holds the error of trial {known.trial}, which has already been used; "
        f"give the error of trial {state.trials}, or start afresh without --command"
    )


def is_same(command: Array, other: Array) -> bool:
    if command.shape != other.shape:
        return False
    return bool((np.abs(command - other) <= SAME * np.abs(other).max(axis=0)).all())
