"""Samplers for the simulator's plant and the node's controller. The learner has its own."""

from itertools import pairwise

import numpy as np

from sparse_ilc.controller.lti.state_space import StateSpace
from sparse_ilc.files.absorbing import check_whole_samples
from sparse_ilc.files.raw import Array
from sparse_ilc.plant_sim.sampling import tustin, zero_order_hold


def sample_plant(
    system: StateSpace, dt: float, input_lags: Array, output_lags: Array
) -> StateSpace:
    """Steps through one period, from each arrival of an input or reading of an output to the next.

    Every matrix here acts on the state, the last input, the pending readings and the new input.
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
