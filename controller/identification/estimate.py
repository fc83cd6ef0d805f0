"""The frequency response function (FRF) J and its uncertainty, from periodic trials.

At each excited line, one realisation gives square input spectra U and output spectra Y (axes ×
trials), and J = Y U⁻¹ for each period. The mean over periods and realisations is the best linear
approximation. Periods of one trial differ by noise alone, which gives the noise variance.
Realisations have different phases, so they also differ by nonlinear distortion, which gives the
total variance. This is the "robust method" of the book below. In addition, the variances are
averaged over neighbouring lines.

R. Pintelon and J. Schoukens, System Identification: A Frequency Domain Approach, 2nd ed., 2012.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from sparse_ilc.controller.identification.multisine import Multisine
from sparse_ilc.controller.validation import Array, Complex

# A few trials estimate a variance poorly, and neighbouring lines have similar ones.
POOLED_LINES = 7


@dataclass(frozen=True, eq=False)
class Realisation:
    """The orthogonal trials of one set of random phases."""

    commands: Array  # (trials, period, inputs)
    errors: Array  # (trials, periods, period, outputs)


@dataclass(frozen=True, eq=False)
class Measurement:
    """A standard deviation is the RMS of a complex value's error.

    values:        J, `(lines, outputs, inputs)`.
    std:           its standard deviation, from noise and distortion.
    noise_std:     the part of that which noise causes.
    noise_rms:     for each output, the error that does not repeat from period to period.
    distortion:    for each output, the RMS of the nonlinear part divided by the linear part's.
    response_rms:  for each output, the RMS of the error during the excitation.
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
    input_spectra = np.fft.rfft(commands, axis=-2)[..., multisine.lines, :]
    output_spectra = -np.fft.rfft(errors, axis=-2)[..., multisine.lines, :]  # e = r − J f
    # To (realisations, periods, lines, axes, trials), where J = Y U⁻¹.
    each = (
        np.moveaxis(output_spectra, 1, -1)
        @ np.linalg.inv(np.moveaxis(input_spectra, 1, -1))[:, None]
    )
    count, periods = each.shape[:2]
    values = each.mean(axis=(0, 1))

    # Pool the variances at the output, where they do not depend on the input spectrum.
    power = np.mean(np.abs(input_spectra) ** 2, axis=(0, 1))[:, None, :]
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
