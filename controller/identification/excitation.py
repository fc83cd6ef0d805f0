"""How hard a stage may be shaken, and at which frequencies that is best spent."""

from dataclasses import dataclass

import numpy as np

from sparse_ilc.controller.identification.estimate import Measurement
from sparse_ilc.controller.identification.multisine import CREST
from sparse_ilc.controller.validation import Array

EFFORT_SHARE = 0.1  # of the limit, by default: feedback adds an effort that no trace shows
ERROR_SHARE = 0.2
LEAST_HEADROOM = 1e-3  # also where an offset has left none
DEEPEST_CUT = 30.0  # between the strongest line of a command and its weakest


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
        return max(ERROR_SHARE * float(factors.min()), LEAST_HEADROOM)

    def flat(self, lines: int) -> Array:
        """Equal amplitudes, `(lines, inputs)`, whose sum peaks at about the largest command."""
        return np.ones((lines, 1)) * self.command / expected_peak(np.ones((lines, 1)))


def expected_peak(amplitudes: Array) -> Array:
    return np.asarray(CREST * np.sqrt((amplitudes**2).sum(axis=0) / 2))


def shaped(rough: Measurement, room: ExcitationLimits) -> Array:
    """The flat spectrum, cut where the stage moves most until the error is within its share.

    That leaves the whole effort to the frequencies at which the stage hardly responds.
    """
    lines, _, inputs = rough.values.shape
    bound = np.abs(rough.values) + 2 * rough.std
    gain = (bound / (ERROR_SHARE * room.error[:, None])).max(axis=1)
    gain = np.maximum(gain, np.maximum(gain.max(axis=0) / DEEPEST_CUT, 1e-100))
    flat, height = room.flat(lines), np.full(inputs, 1 / (CREST * lines * inputs))
    for _ in range(30):  # it rises toward the height at which each input has used its part
        used = expected_peak(np.minimum(flat * gain, height)) * np.sqrt(inputs)
        height = height / np.maximum(used, 0.01)
    return np.asarray(np.minimum(flat, height / gain))
