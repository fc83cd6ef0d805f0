"""One state-space model for the outputs of the criterion, `error_limit` and `effort_limit`."""

import numpy as np
from scipy.linalg import block_diag

from sparse_ilc.controller.learning.model import LinearModel, state_space
from sparse_ilc.controller.learning.predicted_limits import PredictedLimits
from sparse_ilc.controller.learning.solvers.riccati.realisation import MAX_TAP_STATES
from sparse_ilc.controller.lti.impulse import FIR
from sparse_ilc.controller.lti.interconnection import series
from sparse_ilc.controller.lti.shift_register import fir2ss
from sparse_ilc.controller.lti.state_space import StateSpace


def with_outputs(
    weighed: LinearModel, limited: LinearModel, limits: PredictedLimits
) -> StateSpace | None:
    """From the command to the outputs of `weighed`, and then those of the limits on `limited`.

    None if `limited` or the controller is known only by a long impulse response.
    """
    model = state_space(limited)
    feedback = _short(limits.controller) if limits.controller else None
    own = model if weighed is limited else _short(weighed)
    if not (model and own) or (limits.controller and not feedback):
        return None
    loop = series(model, feedback) if feedback else model
    errors = np.pad(model.c, ((0, 0), (0, loop.states - model.states))), model.d
    rows = [
        (-errors[0], -errors[1])
        if name == "error_limit"
        else (-loop.c, np.eye(model.inputs) - loop.d)
        for name in dict.fromkeys(limits.names)
    ]
    if own is model:
        c, d = map(np.vstack, zip(errors, *rows, strict=True))
        return StateSpace(loop.a, loop.b, c, d, model.dt)
    c, d = map(np.vstack, zip(*rows, strict=True))
    a, b = block_diag(own.a, loop.a), np.vstack([own.b, loop.b])
    return StateSpace(a, b, block_diag(own.c, c), np.vstack([own.d, d]), model.dt)


def _short(model: LinearModel) -> StateSpace | None:
    system = model.__lti__()
    if not isinstance(system, FIR):
        return system
    is_short = (len(system.taps) - 1) * system.inputs <= MAX_TAP_STATES
    return fir2ss(system.taps, model.dt) if is_short else None
