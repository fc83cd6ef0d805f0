"""The corrected model as a result: its stored form, and how it differs from the given model."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from sparse_ilc.controller.learning.adaptation.regression import Posterior
from sparse_ilc.controller.learning.model import LinearModel
from sparse_ilc.controller.validation import Array, Complex, Indices, Mask

PREFIX = "corrected."  # of its arrays' names, which are stored with those of an experiment
LINES = 300  # linearly spaced frequencies, and as many logarithmically spaced
MEASURED = 0.25  # a frequency counts as measured below this relative standard deviation


class Difference(NamedTuple):
    """The corrected response of one input is about `gain` times the given one, `delay` later.

    `gain` is negative for the opposite sign, and `delay` is in samples. Both are None without a
    given model. `hertz` is the band that was measured.
    """

    hertz: tuple[float, float]
    gain: float | None = None
    delay: float | None = None


@dataclass(frozen=True, eq=False)
class Correction:
    """`response` is the impulse response; `std` is that of the frequency response at `hertz`."""

    response: Array
    hertz: Array
    std: Array

    @classmethod
    def of(cls, posterior: Posterior, dt: float) -> "Correction":
        cycles, _, std = posterior.spectrum(2 * max(len(posterior.response), 2 * LINES))
        lines = chosen_lines(len(cycles), LINES)
        response, cycles = posterior.response, cycles[lines]
        # No trial shows what a response does after the trial's end. It may decay slowly.
        last = np.sqrt(np.mean(response[-max(len(response) // 10, 1) :] ** 2, axis=0))
        fading = np.abs(1 - np.exp(-1 / len(response) - 2j * np.pi * cycles))
        return cls(response, cycles / dt, np.hypot(std[lines], last / fading[:, None, None]))

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> "Correction | None":
        names = [PREFIX + field.name for field in fields(cls)]
        return cls(*(arrays[name] for name in names)) if arrays.keys() >= set(names) else None

    @property
    def arrays(self) -> dict[str, Array]:
        return {PREFIX + name: array for name, array in vars(self).items()}

    def model(self, dt: float) -> LinearModel:
        return LinearModel.from_impulse_response(self.response, dt)

    def differences(self, given: LinearModel) -> list[Difference | None]:
        """For each input, on the output with the widest measured band; None if there is none."""
        ours, theirs = (m.frequency_response(self.hertz) for m in (self.model(given.dt), given))
        measured = self.std < MEASURED * np.abs(ours)
        # Comparing bandwidths does not depend on the outputs' units.
        outputs = (np.gradient(self.hertz)[:, None, None] * measured).sum(axis=0).argmax(axis=0)
        return [
            self._difference(
                ours[:, row, axis], theirs[:, row, axis], measured[:, row, axis], given.dt
            )
            for axis, row in enumerate(outputs)
        ]

    def _difference(
        self, ours: Complex, theirs: Complex, measured: Mask, dt: float
    ) -> Difference | None:
        if np.count_nonzero(measured) < 3:
            return None
        hertz = self.hertz[measured]
        band = float(hertz[0]), float(hertz[-1])
        if not theirs[measured].all():
            return Difference(band)
        # Feedback hides a wrong plant at low frequencies, so the weights are linear in frequency.
        ratio, weights = ours[measured] / theirs[measured], np.gradient(self.hertz)[measured]
        gain = np.quantile(np.abs(ratio), 0.5, weights=weights, method="inverted_cdf")
        delays = np.linspace(-1, 1, 4001) / np.quantile(hertz, 0.5) / dt / 2
        turns = np.exp(2j * np.pi * dt * np.outer(delays, hertz))
        agreement = (turns @ (weights * ratio / np.abs(ratio))).real
        best = np.abs(agreement).argmax()
        return Difference(band, float(np.copysign(gain, agreement[best])), float(delays[best]))


def chosen_lines(count: int, each: int) -> Indices:
    """Of `count` frequency lines, `each` linearly and `each` log-spaced ones, without 0 Hz."""
    spaced = np.append(np.geomspace(1, count - 1, each), np.linspace(1, count - 1, each))
    return np.unique(np.round(spaced).astype(np.intp))
