"""The trial cycle: play, hand over the result, learn, and play again."""

from collections.abc import Iterator, Sequence

import numpy as np

from sparse_ilc.controller.learning.learner import Learner
from sparse_ilc.controller.learning.update import Update
from sparse_ilc.controller.service.client import NodeClient, NodeError, Played
from sparse_ilc.controller.service.records import Task, Trial, TrialFigures
from sparse_ilc.protocol.signals import Array, jumps, nonzeros


def trials(
    node: NodeClient, learner: Learner, tasks: Sequence[Task], inputs: int
) -> Iterator[Trial]:
    """Nothing more is computed or sent until the caller, having stored a trial, asks for the next.

    A trial that faults, or an update that is not certified, raises: neither is ever used.
    """
    command: Array = np.zeros((len(tasks[0].reference), inputs))
    update, last, number = None, None, 0
    for index, task in enumerate(tasks):
        for repeat in range(task.trials):
            if last:
                update = _learn_from(last, learner)
                if not repeat:
                    update = learner.switch(
                        task.reference, columns=task.columns, window=task.window
                    )
                command = update.command
            if not repeat:
                node.set_task(task.reference)
            played = node.play(number, command)
            figures = _figures(played, index, command, update)
            last = Trial(figures, command, played.trace.error, update.terms if update else ())
            yield last
            number += 1


def _learn_from(trial: Trial, learner: Learner) -> Update:
    if ticks := trial.figures.saturated_ticks:
        number = trial.figures.trial
        mend = "set learning.effort_limit below the saturation, or " if number else ""
        raise NodeError(
            "saturated",
            f"the actuator saturated for {ticks} ticks of trial {number}, and learning from that "
            f"would wind up; {mend}slow the move",
        )
    return learner.update(trial.command, trial.error)


def _figures(played: Played, task: int, command: Array, update: Update | None) -> TrialFigures:
    trace = played.trace
    return TrialFigures(
        trial=trace.trial,
        task=task,
        error_norm=float(np.linalg.norm(trace.error)),
        nonzeros=int(nonzeros(command).sum()),
        jumps=int(jumps(command).sum()),
        coefficients=update.coefficients if update else 0,
        command_bytes=played.command_bytes,
        dense_command_bytes=played.dense_command_bytes,
        bytes_down=played.bytes_down,
        bytes_up=played.bytes_up,
        update_seconds=update.seconds if update else 0.0,
        solver=update.solver if update else None,
        lam=update.lam if update else None,
        objective=update.objective if update else None,
        gap=update.gap if update else None,
        averaged=update.averaged if update else 0,
        trial_seconds=trace.duration,
        late_ticks=trace.late_ticks,
        worst_lateness_seconds=trace.worst_lateness,
        settled=trace.settled,
        saturated_ticks=trace.saturated_ticks,
    )
