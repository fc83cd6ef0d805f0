"""How coarsely commands and errors may be rounded, so that they travel as small integers."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sparse_ilc.controller.learning.model import LinearModel
from sparse_ilc.controller.learning.update import Wavelets
from sparse_ilc.protocol.codec import encode
from sparse_ilc.protocol.integers import SINGLE_BITS, at_most_bits, grid_step, rounded
from sparse_ilc.protocol.messages import Command, Envelope
from sparse_ilc.protocol.signals import Array
from sparse_ilc.protocol.wavelets import Expansion
from sparse_ilc.protocol.wire import Extension

ERROR_STEP = 0.25  # of the noise: it adds at most 0.3 % to the RMS of what is measured
RICE_ERROR_STEP = 0.5  # it adds 1 %, and saves a bit on each sample if the node has the Rice code
COMMAND_EFFECT = 1 / 32  # of the noise: the most that a whole step on every sample moves the error
# Fractions by which a command is scaled down until its rounding satisfies the limits.
SHRINKS = (0.0, *(2.0**power for power in range(-24, -9)))


@dataclass(frozen=True, eq=False)
class Compression:
    """A resolution that is None follows from the noise. One of 0 rounds nothing."""

    command_resolution: Array | None
    error_resolution: Array | None

    @property
    def error_bits(self) -> int | None:
        """However little noise there is, an error takes no more bits than a float32 has."""
        return SINGLE_BITS if self.error_resolution is None else None

    def error_step(self, noise: Array, extensions: Extension = Extension.ALL) -> Array:
        if self.error_resolution is not None:
            return grid_step(self.error_resolution)
        if Extension.RICE not in extensions:
            return grid_step(ERROR_STEP * noise)
        # 8 to 15 times a power of two: its multiples are exact, and it is within 12 % of the aim.
        wanted = RICE_ERROR_STEP * noise
        return rounded(wanted, grid_step(wanted / 8), toward_zero=True)

    def command_step(self, noise: Array, model: LinearModel, samples: int) -> Array:
        if self.command_resolution is not None:
            return grid_step(self.command_resolution)
        reach = model.inputs * np.abs(model.impulse_response(samples)).sum(axis=0)
        allowed = np.full(reach.shape, np.inf)
        np.divide(COMMAND_EFFECT * noise[:, None], reach, out=allowed, where=reach > 0)
        return grid_step(np.nan_to_num(allowed.min(axis=0), posinf=0.0))


def message_bytes(
    command: Array,
    wavelets: Wavelets | None = None,
    *,
    extensions: Extension = Extension.NONE,
    expansion: Expansion | None = None,
) -> int:
    """The size of the whole message that carries `command`, in any session and trial.

    By default it is the size for any node, so an update's `wavelets` do not lower it.
    """
    most = 2**32 - 1
    message = Command(most, most, command, expansion=expansion)
    return len(encode(Envelope(most, most, message, extensions=extensions)))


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


def single_precision(command: Array, satisfies_limits: Callable[[Array], bool]) -> Array:
    """Rounded to 24 bits. Unlike clipping, scaling it down keeps its constant stretches."""
    step = at_most_bits(command, np.zeros(1), SINGLE_BITS)
    for shrink in SHRINKS:
        if satisfies_limits(played := rounded((1 - shrink) * command, step)):
            return played
    return command
