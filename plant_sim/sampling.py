"""Continuous systems as the simulator and the node see them. Sampled ones pass through."""

import numpy as np
from scipy.linalg import expm, matrix_balance

from sparse_ilc.controller.lti.state_space import StateSpace


def zero_order_hold(system: StateSpace, dt: float) -> StateSpace:
    if system.dt:
        return system
    n = system.states
    generator = np.block([[system.a, system.b], [np.zeros((system.inputs, n + system.inputs))]])
    # Fitted models mix entries of 1e-9 and 1e16; balancing keeps the small ones accurate.
    balanced, (scale, _) = matrix_balance(generator * dt, permute=False, separate=True)
    step = scale[:, None] * expm(balanced) / scale
    if not np.isfinite(step).all():  # expm may overflow unseen by np.errstate
        raise FloatingPointError("overflow")
    return StateSpace(step[:n, :n], step[:n, n:], system.c, system.d, dt)


def tustin(system: StateSpace, dt: float, *, exact_at: float | None = None) -> StateSpace:
    """The bilinear transform, pre-warped to keep the response at `exact_at` rad/s if given."""
    if system.dt:
        return system
    half = dt / 2 if exact_at is None else np.tan(exact_at * dt / 2) / exact_at
    identity = np.eye(system.states)
    resolvent = np.linalg.inv(identity - half * system.a)
    return StateSpace(
        resolvent @ (identity + half * system.a),
        2 * half * resolvent @ system.b,
        system.c @ resolvent,
        system.d + half * system.c @ resolvent @ system.b,
        dt,
    )
