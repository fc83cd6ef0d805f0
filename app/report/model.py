"""The Bode plot of the corrected model, with its uncertainty, beside the given one."""

from typing import Any

import numpy as np

from sparse_ilc.controller.learning.model import is_unknown
from sparse_ilc.controller.service.stored_run import StoredRun
from sparse_ilc.files.raw import Array
from sparse_ilc.report.correction import correction_figures
from sparse_ilc.report.numbers import plain

DEVIATIONS = 2.0
LOWEST = 0.1  # of the gain: where the band reaches zero, a logarithmic axis cannot follow it


def bode(run: StoredRun) -> dict[str, Any] | None:
    """Curves are `(outputs, inputs, frequencies)`. None if the run corrected no model."""
    if not (correction := run.correction):
        return None
    given, hertz = run.given_model, correction.hertz
    values, radius = correction.model(run.dt).frequency_response(hertz), DEVIATIONS * correction.std
    size, angle = np.abs(values), np.degrees(np.unwrap(np.angle(values), axis=0))
    fraction = radius / np.maximum(size, np.finfo(float).tiny ** 0.5)
    spread = np.where(fraction < 1, np.degrees(np.arcsin(np.minimum(fraction, 1.0))), 180.0)
    gain = {
        "corrected": size,
        "low": np.maximum(size - radius, LOWEST * size),
        "high": size + radius,
    }
    phase = {"corrected": angle, "low": angle - spread, "high": angle + spread}
    if not is_unknown(given):
        theirs = given.frequency_response(hertz)
        # Within half a turn of the corrected phase, so that the gap between them is the error.
        gain["given"], phase["given"] = (
            np.abs(theirs),
            angle + np.angle(theirs * values.conj(), deg=True),
        )
    return {
        "text": correction_figures(correction, given, run.axes)["text"],
        "hertz": plain(hertz),
        "gain": _curves(gain),
        "phase": _curves(phase),
    }


def _curves(arrays: dict[str, Array]) -> dict[str, Any]:
    return {name: plain(np.moveaxis(array, 0, -1)) for name, array in arrays.items()}
