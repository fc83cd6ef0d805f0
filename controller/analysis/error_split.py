"""What measured errors are made of: a part that repeats, and one that varies."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sparse_ilc.controller.validation import Array, above, finite_array

SPLIT_TRIALS = 4, 20  # the least and the most, from the later half of a move's trials


@dataclass(frozen=True, eq=False, kw_only=True)
class ErrorSplit:
    """Errors of several trials, as their mean and what is left of each.

    repeating:       `(samples, axes)`; varying: `(trials, samples, axes)`.
    repeating_norm:  for each axis, less the noise that a mean of so few trials still holds.
    varying_norm:    for each axis, the RMS over trials.
    spectrum:        of the varying part, `(frequencies, axes)`. White noise has its variance there.
    """

    repeating: Array
    varying: Array
    repeating_norm: Array
    varying_norm: Array
    frequencies: Array
    spectrum: Array


def split_errors(errors: ArrayLike, dt: float) -> ErrorSplit:
    """`errors` is `(trials, samples)` or `(trials, samples, axes)`, from after the transient.

    The spectrum is the mean over the trials of their periodograms under a Hann window.
    """
    array = finite_array(errors, "errors")
    array = array[:, :, None] if array.ndim == 2 else array
    if array.ndim != 3 or min(array.shape[:2]) < 2:
        raise ValueError(
            f"errors has shape {np.shape(errors)}; give (trials, samples, axes), "
            "with at least two trials of two samples"
        )
    trials, samples, _ = array.shape
    mean = array.mean(axis=0)
    varying = array - mean
    variance = (varying**2).sum(axis=(0, 1)) / (trials - 1)
    return ErrorSplit(
        repeating=mean,
        varying=varying,
        repeating_norm=np.sqrt(np.maximum((mean**2).sum(axis=0) - variance / trials, 0.0)),
        varying_norm=np.sqrt(variance),
        frequencies=np.fft.rfftfreq(samples, above(0, dt, "dt")).astype(np.float64),
        spectrum=periodogram(varying).sum(axis=0) / (trials - 1),
    )


def late_count(played: int) -> int:
    """How many of a move's latest trials count as converged, and are split: 0 if too few."""
    least, most = SPLIT_TRIALS
    return min(played // 2, most) if played // 2 >= least else 0


def periodogram(signals: Array) -> Array:
    """Of `(…, samples, axes)`, under a Hann window. White noise has its variance there."""
    samples = signals.shape[-2]
    taper = np.sin(np.pi * np.arange(samples) / samples)[:, None] ** 2
    return np.asarray(np.abs(np.fft.rfft(signals * taper, axis=-2)) ** 2 / (taper**2).sum())
