"""The trial cycle: play, hand over the result, learn, and play again."""

from collections.abc import Iterator

import numpy as np

from sparse_ilc.controller.learning.learner import Learner
from sparse_ilc.controller.learning.update import Update
from sparse_ilc.controller.service.client import NodeClient, Played
from sparse_ilc.controller.service.records import Trial, TrialFigures
from sparse_ilc.protocol.signals import Array, jumps, nonzeros


def trials(node: NodeClient, learner: Learner, first_command: Array, count: int) -> Iterator[Trial]:
    """Nothing more is computed or sent until the caller, having stored a trial, asks for the next.

    A trial that faults, or an update that is not certified, raises: neither is ever used.
    """
    command, update = first_command, None
    for number in range(count):
        played = node.play(number, command)
        yield Trial(_figures(played, command, update), command, played.trace.error)
        if number + 1 < count:
            update = learner.update(command, played.trace.error)
            command = update.command


def _figures(played: Played, command: Array, update: Update | None) -> TrialFigures:
    trace = played.trace
    return TrialFigures(
        trial=trace.trial,
        error_norm=float(np.linalg.norm(trace.error)),
        nonzeros=int(nonzeros(command).sum()),
        jumps=int(jumps(command).sum()),
        command_bytes=played.command_bytes,
        dense_command_bytes=played.dense_command_bytes,
        bytes_down=played.bytes_down,
        bytes_up=played.bytes_up,
        update_seconds=update.seconds if update else 0.0,
        solver=update.solver if update else None,
        lam=update.lam if update else None,
        objective=update.objective if update else None,
        gap=update.gap if update else None,
        trial_seconds=trace.duration,
        late_ticks=trace.late_ticks,
        worst_lateness_seconds=trace.worst_lateness,
        settled=trace.settled,
    )
