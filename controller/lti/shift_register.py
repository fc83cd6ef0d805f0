"""State-space realisations whose states are past inputs: FIR filters and whole-sample delays."""

import numpy as np

from sparse_ilc.controller.lti.interconnection import series
from sparse_ilc.controller.lti.state_space import StateSpace, select_states
from sparse_ilc.controller.validation import Array


def fir2ss(taps: Array, dt: float) -> StateSpace:
    """`taps` is `(samples, outputs, inputs)`. The state is u[k − 1], u[k − 2], and so on."""
    samples, outputs, inputs = taps.shape
    states = (samples - 1) * inputs
    c = taps[1:].swapaxes(0, 1).reshape(outputs, states)
    return StateSpace(np.eye(states, k=-inputs), np.eye(states, inputs), c, taps[0], dt)


def pure_delay(samples: int, channels: int, dt: float) -> StateSpace:
    """z^−samples on each channel."""
    taps = np.zeros((samples + 1, channels, channels))
    taps[-1] = np.eye(channels)
    return fir2ss(taps, dt)


def delay_inputs(system: StateSpace, samples: int) -> StateSpace:
    """Delays every input. The states of the delay follow those of `system`."""
    if not samples:
        return system
    delayed = series(pure_delay(samples, system.inputs, system.dt), system)
    return select_states(delayed, np.roll(np.arange(delayed.states), system.states))
