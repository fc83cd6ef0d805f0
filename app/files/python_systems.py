"""Systems of python-control and SciPy, known by their attributes so that neither is imported."""

from dataclasses import replace
from typing import Any

import numpy as np

from sparse_ilc.files.delays import ANY_RATE, Delayed, from_entries
from sparse_ilc.files.frequency import HERTZ_PER, Response, checked_response
from sparse_ilc.files.realisation import from_coefficients, from_matrices, from_roots


def from_python(system: Any) -> Delayed | Response:
    stated = getattr(system, "dt", None)
    dt = ANY_RATE if stated is True else float(stated or 0.0)
    if hasattr(system, "omega"):
        values = np.moveaxis(system.frdata if hasattr(system, "frdata") else system.fresp, 2, 0)
        return replace(checked_response("it", system.omega * HERTZ_PER["rad/s"], values), dt=dt)
    if hasattr(system, "A"):
        return Delayed(from_matrices(system.A, system.B, system.C, system.D, dt))
    if hasattr(system, "gain"):
        return from_entries([[from_roots(system.zeros, system.poles, system.gain, dt)]])
    if not hasattr(system, "den"):
        raise TypeError(
            f"a {type(system).__name__} is no model; "
            "give a file's name, or a linear system of python-control or SciPy"
        )
    if hasattr(system, "ninputs"):
        rows = zip(system.num, system.den, strict=True)
        pairs = [list(zip(*row, strict=True)) for row in rows]
    else:  # SciPy's has one input, and one denominator
        pairs = [[(num, system.den)] for num in np.atleast_2d(system.num)]
    return from_entries([[from_coefficients(*pair, dt) for pair in row] for row in pairs])
