"""Warnings that a measurement will give a poor model, each with its fix."""

import numpy as np

from sparse_ilc.controller.identification.estimate import Measurement
from sparse_ilc.controller.validation import Array

MAX_DISTORTION = 0.1
# The variation allowed beyond twice the noise at rest, as a fraction of the response.
MAX_VARIATION = 0.02
MAX_SLOPE = 0.5  # slope of log gain against log frequency; a mass has 2


def diagnostics(measurement: Measurement, noise_at_rest: Array | float) -> list[str]:
    lowest, second_lowest = np.linalg.norm(measurement.values[:2], axis=2)
    noise = 3 * np.linalg.norm(measurement.std[0], axis=1)
    allowed_rise = (measurement.hertz[1] / measurement.hertz[0]) ** MAX_SLOPE
    warnings = []
    if (measurement.distortion > MAX_DISTORTION).any():
        warnings.append(
            "the stage is not linear at this amplitude. If the cause is friction, excite it more "
            "strongly: raise identify.amplitude, or lower the upper end of identify.band"
        )
    if (measurement.noise_rms > 2 * noise_at_rest + MAX_VARIATION * measurement.response_rms).any():
        warnings.append(
            "the periods differ by more than noise. Either the stage drifts, or it needs a longer "
            "identify.period to settle"
        )
    if (lowest - noise > second_lowest * allowed_rise).any():
        warnings.append(
            f"the response still rises toward the lowest frequency, {measurement.hertz[0]:.3g} Hz, "
            "and the model is extrapolated below that; lengthen identify.period, or lower the "
            "start of identify.band"
        )
    return warnings
