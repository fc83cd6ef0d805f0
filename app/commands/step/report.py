"""What `step` tells: the figures of its update, and what looks like a mistake."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from sparse_ilc.commands.step.order import is_same
from sparse_ilc.commands.step.state import State, Step
from sparse_ilc.controller.learning.tuning.validation import REPEATS
from sparse_ilc.controller.learning.update import PROBE, REPLAY, Update
from sparse_ilc.controller.service.cycle import Plan
from sparse_ilc.protocol.signals import jumps, nonzeros

GROWTH = 1.5  # of the first error; one of the wrong sign doubles in the first step
OF_THE_MOVE = 10.0  # no error is this many times the move's own size, but in another unit
_OF_THE_UPDATE = ("lam", "objective", "gap", "solver", "coefficients", "averaged", "terms")


def figures(step: Step, update: Update) -> dict[str, Any]:
    """The error is that of the trial; all else is about the next command."""
    return {
        "trial": step.trial,
        "error_norm": float(np.linalg.norm(step.error)),
        "nonzeros": int(nonzeros(step.answer).sum()),
        "jumps": int(jumps(step.answer).sum()),
        "peak_command": np.abs(step.answer).max(axis=0).tolist(),
        "update_seconds": update.seconds,
        **{name: value for name, value in asdict(update).items() if name in _OF_THE_UPDATE},
    }


def notes(plan: Plan, state: State, step: Step, update: Update) -> Iterator[str]:
    """`state` is as it was before this step."""
    task, following = plan.task_of(step.trial) or 0, plan.task_of(step.trial + 1)
    if not state.trials and step.command.any():
        yield f"{state.path} held no trial, so λ and any average begin with this one."
    if 0 < step.trial < state.trials:
        yield f"This error was given before, so trial {step.trial} is learned from anew."
    if step.trial and not is_same(step.command, state.step(step.trial - 1).answer):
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
    if step.trial and update.solver != REPLAY:
        # A later move may start from a command that already suits it.
        starts = {0, sum(earlier.trials for earlier in plan.tasks[:task])}
        firsts = [state.step(n).error if n < step.trial else step.error for n in starts]
        first = max(float(np.linalg.norm(error)) for error in firsts)
        if np.linalg.norm(step.error) > GROWTH * first:
            yield (
                f"Warning: the error has grown from {first:.3e}. Before you play the command, "
                "check that the error is reference − position, and run `sparse-ilc check`."
            )


def as_text(report: dict[str, Any]) -> str:
    peaks = ", ".join(f"{peak:.4g}" for peak in report["peak_command"])
    how = f"; λ = {report['lam']:.4g}" * bool(report["lam"])
    how += f"; from a mean of {report['averaged']} trials" * (report["averaged"] > 1)
    lines = [
        f"Trial {report['trial']} had an error of {report['error_norm']:.3e}{how}",
        f"Wrote {report['out']}: {report['nonzeros']} non-zeros, {report['jumps']} jumps, "
        f"at most {peaks}",
    ]
    if report["model"]:
        lines.append(report["model"]["text"])
    return "\n".join([*lines, *report["notes"]])
