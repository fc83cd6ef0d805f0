"""The variance of what does not repeat from trial to trial, for each output."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sparse_ilc.controller.validation import Array

ORDER = 8  # of the difference that leaves only the noise of a smooth error
MEDIAN_OF_NORMAL = 0.6745  # of its magnitude
RECENT = 9  # trials
LEAST = 1e-7  # of the first error's RMS: a simulation may have no noise at all
MARGIN = 1.25  # a correlation is less certain than an energy, and need only come near it
QUIET = 4.0  # successive changes count as noise only if their energies differ by less


@dataclass(frozen=True, eq=False)
class Noise:
    """The largest of three estimates, since each misses some noise.

    At rest, an encoder may stay on one count. A high difference of the error sees only white noise.
    Noise of any colour makes successive changes from trial to trial undo each other, which neither
    drift nor learning does; but that takes several trials to show.
    """

    at_rest: Array | None = None
    least: Array | None = None
    white: tuple[Array, ...] = ()
    energies: tuple[Array, ...] = ()  # of the changes that the model does not explain
    undone: tuple[Array, ...] = ()
    last_change: Array | None = None

    @property
    def variance(self) -> Array:
        assert self.least is not None
        white = np.median(self.white, axis=0)
        if len(self.energies) > 1:  # a command rich in high frequencies can pass for noise
            white = np.minimum(white, 1.5 * np.min(self.energies[1:], axis=0) / 2)
        estimates = [self.least, white]
        if self.at_rest is not None:
            estimates = [self.least, self.at_rest**2, np.where(self.at_rest > 0, 0.0, white)]
        if len(self.undone) >= 3:
            estimates.append(np.median(self.undone, axis=0))
        return np.asarray(np.max(estimates, axis=0))

    def including(self, error: Array, change: Array | None = None) -> "Noise":
        """`change` is the error less the last trial's, less the effect of the command's change."""
        squares = np.mean(error**2, axis=0)
        least = LEAST**2 * np.maximum(squares, 1e-6 * squares.max())
        if self.least is not None and self.least.all():
            least = self.least
        white = (*self.white, _white_variance(error))[-RECENT:]
        noise = replace(self, least=least, white=white, last_change=change)
        if change is None:
            return noise
        energy, undone = np.mean(change**2, axis=0), self.undone
        if self.last_change is not None:
            larger, smaller = (f(energy, self.energies[-1]) for f in (np.maximum, np.minimum))
            opposed = -MARGIN * np.mean(change * self.last_change, axis=0)
            opposed = np.minimum(opposed, (larger + smaller) / 4)
            undone = (*undone, np.where(larger < QUIET * smaller, opposed, 0.0))
        return replace(noise, energies=(*self.energies, energy)[-RECENT:], undone=undone[-RECENT:])


def _white_variance(error: Array) -> Array:
    order = min(ORDER, len(error) // 2)
    differences = np.abs(np.diff(error, order, axis=0)) / math.comb(2 * order, order) ** 0.5
    robust = np.median(differences, axis=0) / MEDIAN_OF_NORMAL
    return np.asarray(robust**2)
