"""From a trial as it was played to the record of it."""

import numpy as np

from sparse_ilc.controller.learning.update import Update
from sparse_ilc.controller.service.client import Played
from sparse_ilc.controller.service.records import Trial
from sparse_ilc.protocol.can_cost import BusTiming
from sparse_ilc.protocol.codec import encode
from sparse_ilc.protocol.integers import rounded
from sparse_ilc.protocol.messages import Command
from sparse_ilc.protocol.signals import Array, jumps, nonzeros


def record(
    played: Played, machine_step: Array, task: int, update: Update | None, bus: BusTiming
) -> Trial:
    """The command is recorded as the machine played it, after the machine's own rounding."""
    message, trace = played.command.message, played.outcome
    assert isinstance(message, Command)
    command, pair = rounded(message.feedforward, machine_step), (played.command, played.trace)
    sent, traced = (encode(envelope) for envelope in pair)
    dense, dense_trace = (len(encode(envelope, dense=True)) for envelope in pair)
    down, up = ([len(frame) for frame in way] for way in (played.down, played.up))
    dense_down = [dense if frame == sent else len(frame) for frame in played.down]
    dense_up = [dense_trace if frame == traced else len(frame) for frame in played.up]
    frames, dense_frames = (
        [length for each in sizes for length in bus.frames(each)]
        for sizes in (down + up, dense_down + dense_up)
    )
    return Trial(
        trial=trace.trial,
        task=task,
        error_norm=float(np.linalg.norm(trace.error)),
        nonzeros=int(nonzeros(command).sum()),
        jumps=int(jumps(command).sum()),
        coefficients=update.coefficients if update else 0,
        command_bytes=len(sent),
        bytes_down=sum(down),
        bytes_up=sum(up),
        can_frames=len(frames),
        bus_seconds=bus.seconds(frames),
        dense_command_bytes=dense,
        dense_bytes_down=sum(dense_down),
        dense_bytes_up=sum(dense_up),
        dense_can_frames=len(dense_frames),
        dense_bus_seconds=bus.seconds(dense_frames),
        update_seconds=update.seconds if update else 0.0,
        solver=update.solver if update else None,
        lam=update.lam if update else None,
        objective=update.objective if update else None,
        gap=update.gap if update else None,
        averaged=update.averaged if update else 0,
        trial_seconds=trace.duration,
        late_ticks=trace.late_ticks,
        median_lateness_seconds=trace.median_lateness,
        p99_lateness_seconds=trace.lateness_99,
        worst_lateness_seconds=trace.worst_lateness,
        settled=trace.settled,
        saturated_ticks=trace.saturated_ticks,
        command=command,
        error=trace.error,
        terms=update.terms if update else (),
    )
