"""Signs that a measurement will make a poor model, each with its mend."""

import numpy as np

from sparse_ilc.controller.identification.estimate import Measurement
from sparse_ilc.controller.validation import Array

DISTORTED = 0.1
UNSTEADY = 0.02  # of the response, beyond twice the noise at rest
RISING = 0.5  # slope, of log gain over log frequency; that of a mass is 2


def diagnostics(found: Measurement, noise_at_rest: Array | float) -> list[str]:
    lowest, following = np.linalg.norm(found.values[:2], axis=2)
    noise = 3 * np.linalg.norm(found.std[0], axis=1)
    signs = {
        "the stage is not linear at this amplitude. If that is friction, shake it harder: "
        "raise identify.amplitude, or end identify.band lower": found.distortion > DISTORTED,
        "the periods differ by more than noise. Either the stage drifts, or it needs a longer "
        "identify.period to settle": (
            found.noise_rms > 2 * noise_at_rest + UNSTEADY * found.response_rms
        ),
        f"the response still rises toward the lowest frequency, {found.hertz[0]:.3g} Hz, and the "
        "model guesses below that; lengthen identify.period, or begin identify.band lower": (
            lowest - noise > following * (found.hertz[1] / found.hertz[0]) ** RISING
        ),
    }
    return [doubt for doubt, axes in signs.items() if axes.any()]
