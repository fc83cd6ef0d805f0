"""Discretisation for the simulator's plant and the node's controller.

The learner has separate code for this (controller/lti/c2d.py), so that a mistake here cannot cancel
against the same mistake in the model. `zero_order_hold` and `tustin` return a sampled system as is.
"""

from itertools import pairwise

import numpy as np
from scipy.linalg import expm, matrix_balance

from sparse_ilc.controller.lti.absorb_delay import check_whole_samples
from sparse_ilc.controller.lti.state_space import StateSpace
from sparse_ilc.controller.validation import Array


def zero_order_hold(system: StateSpace, dt: float) -> StateSpace:
    if system.dt:
        return system
    n = system.states
    generator = np.block([[system.a, system.b], [np.zeros((system.inputs, n + system.inputs))]])
    # Fitted models mix entries of 1e-9 and 1e16; balancing keeps the small ones accurate.
    balanced, (scale, _) = matrix_balance(generator * dt, permute=False, separate=True)
    step = scale[:, None] * expm(balanced) / scale
    if not np.isfinite(step).all():  # np.errstate does not catch an overflow inside expm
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


def sample_plant(
    system: StateSpace, dt: float, input_lags: Array, output_lags: Array
) -> StateSpace:
    """A zero-order hold whose inputs and outputs are delayed by fractions of a sample.

    It steps through one period from event to event, where an event is the arrival of an input or
    the reading of an output. Every matrix here acts on the stacked vector of the state, the
    previous input, the pending readings and the new input.
    """
    sizes = system.states, system.inputs, system.outputs, system.inputs
    state, old, pending, new = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
    readings = np.zeros_like(pending)
    for now, then in pairwise(np.unique([0, 1, *input_lags, *(1 - output_lags)])):
        acting = np.where(input_lags[:, None] <= now + 1e-12, new, old)
        seen = system.c @ state + system.d @ acting
        if now == 0:
            output = np.where(output_lags[:, None] > 0, pending, seen)
        readings = np.where(1 - output_lags[:, None] == now, seen, readings)
        step = zero_order_hold(system, (then - now) * dt)
        state = step.a @ state + step.b @ acting
    kept = np.flatnonzero(np.concatenate([np.ones(system.states), input_lags, output_lags]))
    following, fresh = np.vstack([state, new, readings])[kept], slice(-system.inputs, None)
    return StateSpace(
        following[:, kept], following[:, fresh], output[:, kept], output[:, fresh], dt
    )


def sample_controller(
    system: StateSpace, dt: float, input_lags: Array, output_lags: Array
) -> StateSpace:
    check_whole_samples(input_lags, output_lags)
    return tustin(system, dt)
