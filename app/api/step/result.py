"""What `step` reports: the figures of its update, and what looks like a mistake."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from sparse_ilc.api.step.order import is_same
from sparse_ilc.api.step.state import State, Step
from sparse_ilc.controller.learning.tuning.validation import REPEATS
from sparse_ilc.controller.learning.update import PROBE, REPLAY, Update
from sparse_ilc.controller.service.plan import Plan
from sparse_ilc.protocol.signals import jumps, nonzeros

OF_THE_MOVE = 10.0  # an error of this many times the move's size must be in another unit
_OF_THE_UPDATE = ("lam", "objective", "gap", "solver", "coefficients", "averaged", "terms")


def figures(step: Step, update: Update) -> dict[str, Any]:
    """The error is that of the trial; all else is about the next command."""
    return {
        "trial": step.trial,
        "error_norm": float(np.linalg.norm(step.error)),
        "nonzeros": int(nonzeros(step.next_command).sum()),
        "jumps": int(jumps(step.next_command).sum()),
        "peak_command": np.abs(step.next_command).max(axis=0).tolist(),
        "update_seconds": update.seconds,
        **{name: value for name, value in asdict(update).items() if name in _OF_THE_UPDATE},
    }


def notes(plan: Plan, state: State, step: Step, update: Update) -> Iterator[str]:
    """`state` is as it was before this step."""
    task, following = plan.task_of(step.trial) or 0, plan.task_of(step.trial + 1)
    if not state.trials and step.command.any():
        yield f"{state.path} held no trial, so λ and any average begin with this one."
    if 0 < step.trial < state.trials:
        yield f"This error was given before, so trial {step.trial} is learned from again."
    if step.trial and not is_same(step.command, state.step(step.trial - 1).next_command):
        yield "Warning: --command is not the one that was written last. Check that it was played."
    if update.solver == "repeat":
        yield (
            f'The command is unchanged: lam = "auto" measures the noise over {REPEATS} trials '
            "that agree."
        )
    if update.solver == PROBE:
        yield "There is no model yet, so the command is a gentle probe. Play it as any other."
    if update.solver == REPLAY:
        yield (
            "The error is far from its prediction, as after a bump, so nothing was learned from "
            "it. Play the same command again."
        )
    if following != task:
        yield f"The next trial is the first of move {following}."

    size, peak = np.abs(plan.tasks[task].reference).max(), np.abs(step.error).max()
    if 0 < OF_THE_MOVE * size < peak:
        yield (
            f"Warning: the error reaches {peak:.3g}, and the move only {size:.3g}. "
            "Check that both are in the model's unit."
        )
