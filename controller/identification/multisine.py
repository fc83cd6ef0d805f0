"""Odd random-phase multisines: sums of cosines on the odd harmonics of one period.

The distortion from an even nonlinearity falls on the even harmonics, and so stays out of the
measurement. With n inputs, a realisation has n trials whose phases are rotated by the n × n DFT
matrix (an orthogonal multisine), so that the input matrix is well conditioned at every line.
Several sets of phases are tried, and the one with the lowest peak is used.

R. Pintelon and J. Schoukens, System Identification: A Frequency Domain Approach, 2nd ed., 2012.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sparse_ilc.controller.validation import Array

MIN_SPACING = 1.007  # ratio of neighbouring lines: several fall on a mode with 1 % damping
PHASE_CANDIDATES = 8  # sets of phases, of which the one with the lowest peak is played
CREST = 3.0  # the typical crest factor (peak / RMS) of the chosen set


def odd_lines(period: int, dt: float, low: float, high: float) -> NDArray[np.intp]:
    """Harmonic numbers from `low` to `high` Hz, below half the sample rate."""
    lines: list[int] = []
    for line in range(1, (period + 1) // 2, 2):
        crowded = bool(lines) and line < lines[-1] * MIN_SPACING
        if low <= line / (period * dt) <= high and not crowded:
            lines.append(line)
    return np.array(lines, dtype=np.intp)


@dataclass(frozen=True, eq=False)
class Multisine:
    """A trial is one period to fade in and settle, `periods` measured periods, and a fade-out."""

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

    def realisation(self, amplitudes: Array, rng: np.random.Generator) -> Array:
        """One period for each of as many trials as there are inputs: `(trials, period, inputs)`.

        `amplitudes` is `(lines, inputs)`. All inputs are excited in every trial, with phase shifts
        that make the trials orthogonal at each line.
        """
        inputs = amplitudes.shape[1]
        rotations = np.exp(2j * np.pi * np.outer(range(inputs), range(inputs)) / inputs)
        phases = np.exp(2j * np.pi * rng.random((PHASE_CANDIDATES, 1, *amplitudes.shape)))
        spectra = np.zeros((PHASE_CANDIDATES, inputs, self.period // 2 + 1, inputs), dtype=complex)
        spectra[:, :, self.lines] = self.period / 2 * amplitudes * phases * rotations[:, None]
        signals = np.fft.irfft(spectra, self.period, axis=2)
        lowest_peak = np.abs(signals).max(axis=(1, 2)).argmin(axis=0)
        return np.stack(
            [signals[best, ..., axis] for axis, best in enumerate(lowest_peak)], axis=-1
        )

    def trial(self, one_period: Array) -> Array:
        return self._faded(one_period, self.samples)

    def probe(self, one_period: Array) -> Array:
        """A short trial, which shows how far the stage moves."""
        return self._faded(one_period, self.period + 2 * self.fade)

    def steady(self, signal: Array) -> Array:
        """The measured, steady-state part of a trial: `(periods, period, axes)`."""
        kept = signal[self.period : (1 + self.periods) * self.period]
        return kept.reshape(self.periods, self.period, -1)

    def _faded(self, one_period: Array, samples: int) -> Array:
        ticks = np.arange(samples)
        rise = np.minimum(np.minimum(ticks, ticks[::-1]) / self.fade, 1.0)
        return np.asarray(one_period[ticks % self.period] * np.sin(np.pi / 2 * rise)[:, None] ** 2)
