"""Excitation design: the largest safe amplitude, and its distribution over frequency."""

from dataclasses import dataclass

import numpy as np

from sparse_ilc.controller.identification.estimate import Measurement
from sparse_ilc.controller.identification.multisine import CREST
from sparse_ilc.controller.validation import Array

# The default fraction of the effort limit; feedback adds an effort that is not reported.
EFFORT_FRACTION = 0.1
ERROR_FRACTION = 0.2
MIN_HEADROOM = 1e-3  # applies even if an offset uses up the whole margin
MAX_ATTENUATION = 30.0  # the largest ratio between two lines of a command


@dataclass(frozen=True, eq=False)
class ExcitationLimits:
    """For each axis, the largest command to play, and the error at which the node would fault."""

    command: Array
    error: Array

    def headroom(self, error: Array) -> float:
        """The factor by which the motion in this trace may still grow."""
        offset = error.mean(axis=0)  # a loop without an integrator rests off zero
        with np.errstate(divide="ignore"):
            factors = (self.error - np.abs(offset)) / np.abs(error - offset).max(axis=0)
        return max(ERROR_FRACTION * float(factors.min()), MIN_HEADROOM)

    def flat(self, lines: int) -> Array:
        """Equal amplitudes, `(lines, inputs)`, whose sum peaks at about the largest command."""
        return np.ones((lines, 1)) * self.command / expected_peak(np.ones((lines, 1)))


def expected_peak(amplitudes: Array) -> Array:
    return np.asarray(CREST * np.sqrt((amplitudes**2).sum(axis=0) / 2))


def shaped(rough: Measurement, limits: ExcitationLimits) -> Array:
    """Attenuate the flat spectrum where the gain is highest, until the error is within budget.

    The budget is ERROR_FRACTION of the error limit. Frequencies at which the stage hardly responds
    keep their full amplitude.
    """
    lines, _, inputs = rough.values.shape
    bound = np.abs(rough.values) + 2 * rough.std
    gain = (bound / (ERROR_FRACTION * limits.error[:, None])).max(axis=1)
    gain = np.maximum(gain, np.maximum(gain.max(axis=0) / MAX_ATTENUATION, 1e-100))
    flat, level = limits.flat(lines), np.full(inputs, 1 / (CREST * lines * inputs))
    for _ in range(30):  # raise the level until each input uses its part of the budget
        used = expected_peak(np.minimum(flat * gain, level)) * np.sqrt(inputs)
        level = level / np.maximum(used, 0.01)
    return np.asarray(np.minimum(flat, level / gain))
