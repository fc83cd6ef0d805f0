"""J at each line, from periodic trials, and how far it can be trusted.

Periods of one trial differ by noise alone. Trials with other phases also differ by what the
stage's nonlinearity adds. This is the robust method of Pintelon and Schoukens.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from sparse_ilc.controller.identification.multisine import Multisine
from sparse_ilc.controller.validation import Array, Complex

POOLED_LINES = 7  # a few trials give a poor variance, and that of the neighbours is much the same


@dataclass(frozen=True, eq=False)
class Realisation:
    """The orthogonal trials of one draw of phases."""

    commands: Array  # (trials, period, inputs)
    errors: Array  # (trials, periods, period, outputs)


@dataclass(frozen=True, eq=False)
class Measurement:
    """A standard deviation is the RMS of a complex value's error.

    values:        J, `(lines, outputs, inputs)`.
    std:           its standard deviation, from noise and distortion.
    noise_std:     the part of that which noise causes.
    noise_rms:     for each output, the error that does not repeat from period to period.
    distortion:    for each output, the RMS that repeats but is not linear, over the linear part's.
    response_rms:  for each output, that of the error while the command played.
    peak_command, peak_error:  the largest on each axis.
    """

    hertz: Array
    values: Complex
    std: Array
    noise_std: Array
    noise_rms: Array
    distortion: Array
    response_rms: Array
    peak_command: Array
    peak_error: Array


def estimate(multisine: Multisine, realisations: Sequence[Realisation]) -> Measurement:
    """One realisation cannot show distortion: then `std` is the noise's."""
    commands = np.array([each.commands for each in realisations])
    errors = np.array([each.errors for each in realisations])
    played = np.fft.rfft(commands, axis=-2)[..., multisine.lines, :]
    moved = -np.fft.rfft(errors, axis=-2)[..., multisine.lines, :]  # e = r − J f
    # To (realisations, periods, lines, axes, trials), where J = moved · played⁻¹.
    each = np.moveaxis(moved, 1, -1) @ np.linalg.inv(np.moveaxis(played, 1, -1))[:, None]
    count, periods = each.shape[:2]
    values = each.mean(axis=(0, 1))

    # Variances are pooled as they show in the error, where the command's spectrum has no part.
    power = np.mean(np.abs(played) ** 2, axis=(0, 1))[:, None, :]
    noise = total = power * each.var(axis=1, ddof=1).mean(axis=0) / periods
    if count > 1:
        total = power * each.mean(axis=1).var(axis=0, ddof=1)
    linear = (power * np.abs(values) ** 2).sum(axis=(0, 2))
    excess = (total - noise).sum(axis=(0, 2)).clip(0)
    noise_std, total_std = (np.sqrt(_pooled(part) / (count * power)) for part in (noise, total))
    return Measurement(
        multisine.hertz,
        values,
        np.maximum(total_std, noise_std),
        noise_std,
        noise_rms=np.sqrt(errors.var(axis=2, ddof=1).mean(axis=(0, 1, 2))),
        distortion=np.sqrt(np.divide(excess, linear, out=0 * excess, where=linear > 0)),
        response_rms=np.sqrt(errors.var(axis=3).mean(axis=(0, 1, 2))),
        peak_command=np.abs(commands).max(axis=(0, 1, 2)),
        peak_error=np.abs(errors).max(axis=(0, 1, 2, 3)),
    )


def _pooled(variance: Array) -> Array:
    return np.asarray(uniform_filter1d(variance, POOLED_LINES, axis=0)).clip(0)
