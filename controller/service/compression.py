"""How coarsely commands and errors may be rounded, so that they travel as small integers."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sparse_ilc.controller.learning.model import LinearModel
from sparse_ilc.protocol.codec import encode
from sparse_ilc.protocol.integers import grid_step, rounded
from sparse_ilc.protocol.messages import Command, Envelope
from sparse_ilc.protocol.signals import Array

ERROR_STEP = 0.25  # of the noise: it adds at most 0.3 % to the RMS of what is measured
COMMAND_EFFECT = 1 / 32  # of the noise: the most that a whole step on every sample moves the error


@dataclass(frozen=True, eq=False)
class Compression:
    """A resolution that is None follows from the noise. One of 0 rounds nothing."""

    command_resolution: Array | None
    error_resolution: Array | None

    def error_step(self, noise: Array) -> Array:
        given = self.error_resolution
        return grid_step(ERROR_STEP * noise if given is None else given)

    def command_step(self, noise: Array, model: LinearModel, samples: int) -> Array:
        if self.command_resolution is not None:
            return grid_step(self.command_resolution)
        reach = model.inputs * np.abs(model.impulse_response(samples)).sum(axis=0)
        allowed = np.full(reach.shape, np.inf)
        np.divide(COMMAND_EFFECT * noise[:, None], reach, out=allowed, where=reach > 0)
        return grid_step(np.nan_to_num(allowed.min(axis=0), posinf=0.0))


def message_bytes(command: Array) -> int:
    """The size of the whole message that carries `command`, in any session and trial."""
    most = 2**32 - 1
    return len(encode(Envelope(most, most, Command(most, most, command))))


def compressed(
    command: Array, step: Array, machine_step: Array, satisfies_limits: Callable[[Array], bool]
) -> Array:
    """The rounded command, unless rounding would make it exceed a limit.

    A machine with a step of its own rounds in any case. It is sent values within a quarter of that
    step of those that it is to play, so they travel as small integers whatever the step is.
    """
    rounds = machine_step > 0
    for toward_zero in (False, True):
        played = rounded(command, np.where(rounds, machine_step, step), toward_zero=toward_zero)
        if satisfies_limits(played):
            return rounded(played, grid_step(machine_step / 2))
    return command
