"""Systems that are given as Python objects.

They are recognised by their attributes, so that neither python-control, nor `scipy.signal`, nor the
learner that defines `Model` has to be imported.
"""

from typing import Any

import numpy as np

from sparse_ilc.controller.lti.any_system import AnySystem, merge_repeated_modes
from sparse_ilc.controller.lti.conversion import tf2ss, zpk2ss
from sparse_ilc.controller.lti.delays import DelayedSystem, from_entries
from sparse_ilc.controller.lti.frd import HERTZ_PER_RAD_S, frd
from sparse_ilc.controller.lti.impulse import FIR, fir
from sparse_ilc.controller.lti.state_space import ANY_RATE, check_states, ss

PYTHON_FORMS = (
    "a Model, a linear system of python-control or SciPy, or a NumPy array of an impulse response"
)


def from_python(value: Any) -> AnySystem | None:
    """None if `value` is not one of `PYTHON_FORMS`. An array has an unspecified sample time."""

    def has(*names: str) -> bool:
        return all(hasattr(value, name) for name in names)

    if isinstance(value, np.ndarray):
        return fir(value, ANY_RATE)
    if has("__lti__"):
        own = value.__lti__()
        return own if isinstance(own, FIR) else DelayedSystem(own)
    if not (has("omega") or has(*"ABCD") or has("gain", "zeros", "poles") or has("num", "den")):
        return None
    stated = getattr(value, "dt", None)
    dt = ANY_RATE if stated is True else float(stated or 0.0)
    if has("omega"):
        values = np.moveaxis(value.frdata if has("frdata") else value.fresp, 2, 0)
        return frd(value.omega * HERTZ_PER_RAD_S, values, dt=dt)
    if has(*"ABCD"):
        system = ss(value.A, value.B, value.C, value.D, dt)
        check_states(system.states)
        return DelayedSystem(system)
    if has("gain", "zeros", "poles"):
        return from_entries([[zpk2ss(value.zeros, value.poles, value.gain, dt)]])
    if has("ninputs"):
        rows = zip(value.num, value.den, strict=True)
        pairs = [list(zip(*row, strict=True)) for row in rows]
    else:  # SciPy's has one input and one denominator
        pairs = [[(num, value.den)] for num in np.atleast_2d(value.num)]
    return merge_repeated_modes(from_entries([[tf2ss(*pair, dt) for pair in row] for row in pairs]))
