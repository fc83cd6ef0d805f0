"""Periodic commands: sums of cosines with random phases, on the odd harmonics of one period.

What an even nonlinearity adds falls on the even harmonics, and so stays out of the measurement.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sparse_ilc.controller.validation import Array

LEAST_SPACING = 1.007  # ratio of neighbouring lines: several fall on a mode with 1 % damping
DRAWS = 8  # of phases, of which the one with the lowest peak is played
CREST = 3.0  # the peak over the RMS that such a draw has, roughly


def odd_lines(period: int, dt: float, low: float, high: float) -> NDArray[np.intp]:
    """Harmonic numbers from `low` to `high` Hz, below half the sample rate."""
    lines: list[int] = []
    for line in range(1, (period + 1) // 2, 2):
        crowded = bool(lines) and line < lines[-1] * LEAST_SPACING
        if low <= line / (period * dt) <= high and not crowded:
            lines.append(line)
    return np.array(lines, dtype=np.intp)


@dataclass(frozen=True, eq=False)
class Multisine:
    """A trial is one period to fade in and settle, `periods` that count, and a fade to zero."""

    dt: float
    period: int  # samples
    lines: NDArray[np.intp]
    periods: int

    @property
    def hertz(self) -> Array:
        return self.lines / (self.period * self.dt)

    @property
    def fade(self) -> int:
        return self.period // 8

    @property
    def samples(self) -> int:
        return (1 + self.periods) * self.period + self.fade

    def draw(self, amplitudes: Array, rng: np.random.Generator) -> Array:
        """One period for each of as many trials as there are inputs: `(trials, period, inputs)`.

        `amplitudes` is `(lines, inputs)`. All inputs play in every trial, turned against each other
        so that the trials are orthogonal at each line.
        """
        inputs = amplitudes.shape[1]
        turns = np.exp(2j * np.pi * np.outer(range(inputs), range(inputs)) / inputs)
        phases = np.exp(2j * np.pi * rng.random((DRAWS, 1, *amplitudes.shape)))
        spectra = np.zeros((DRAWS, inputs, self.period // 2 + 1, inputs), dtype=complex)
        spectra[:, :, self.lines] = self.period / 2 * amplitudes * phases * turns[:, None]
        signals = np.fft.irfft(spectra, self.period, axis=2)
        flattest = np.abs(signals).max(axis=(1, 2)).argmin(axis=0)
        return np.stack([signals[draw, ..., axis] for axis, draw in enumerate(flattest)], axis=-1)

    def trial(self, one_period: Array) -> Array:
        return self._faded(one_period, self.samples)

    def probe(self, one_period: Array) -> Array:
        """A short trial, which shows how far the stage moves."""
        return self._faded(one_period, self.period + 2 * self.fade)

    def steady(self, signal: Array) -> Array:
        """The part of a trial that counts: `(periods, period, axes)`."""
        kept = signal[self.period : (1 + self.periods) * self.period]
        return kept.reshape(self.periods, self.period, -1)

    def _faded(self, one_period: Array, samples: int) -> Array:
        ticks = np.arange(samples)
        rise = np.minimum(np.minimum(ticks, ticks[::-1]) / self.fade, 1.0)
        return np.asarray(one_period[ticks % self.period] * np.sin(np.pi / 2 * rise)[:, None] ** 2)
