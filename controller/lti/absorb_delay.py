"""Replacing delays by states, once the sample time is known.

A delay at an input or an output is split into whole samples, which become a shift register, and a
fraction of a sample, which the caller's sampler discretises exactly. A continuous delay between two
dynamic parts has no exact finite realisation, and becomes a chain of Padé approximants.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sparse_ilc.controller.lti.conversion import tf2ss
from sparse_ilc.controller.lti.delays import DelayedSystem
from sparse_ilc.controller.lti.interconnection import append, lft, series
from sparse_ilc.controller.lti.shift_register import pure_delay
from sparse_ilc.controller.lti.state_space import ModelError, StateSpace, check_states, static_gain
from sparse_ilc.controller.validation import Array

PADE_ORDER = 6  # for each sample of delay: its phase is within 1e-6 rad up to half the sample rate

# (system, dt, input_lags, output_lags) samples a continuous system whose inputs and outputs are
# delayed by those fractions of a sample. The learner and the simulator each have their own, so that
# a mistake in one cannot cancel against the other.
Sampler = Callable[[StateSpace, float, Array, Array], StateSpace]


def absorb_delay(system: DelayedSystem, dt: float, sample: Sampler) -> StateSpace:
    """The sampled system. It is exact unless a continuous delay lies between two dynamic parts."""
    core, delays = system.core, np.array(system.delays)
    check_states(
        core.states + delays.sum() / (1 if core.dt else dt),
        "reduce its delay, and check that the delay is in seconds",
    )
    if core.dt:
        whole, fractions = _split(delays)
        if fractions.any():
            raise ModelError("the delay of a sampled system must be a whole number of samples")
        core = replace(core, dt=dt)
        return lft(core, _pure_delays(whole, dt)) if len(delays) else core

    inputs, outputs = system.inputs, system.outputs
    within = core.d[outputs:, inputs:]
    first = ~(core.c[outputs:].any(axis=1) | within.any(axis=1))  # fed by the inputs alone
    last = ~(core.b[:, inputs:].any(axis=0) | within.any(axis=0) | first)  # feeds only outputs
    inner = ~(first | last)
    columns, rows = (
        np.concatenate(
            [np.arange(count), count + np.flatnonzero(edge), count + np.flatnonzero(inner)]
        )
        for count, edge in ((inputs, first), (outputs, last))
    )
    middle = StateSpace(core.a, core.b[:, columns], core.c[rows], core.d[rows][:, columns], 0.0)
    if inner.any():
        check_states(
            core.states + PADE_ORDER * delays[inner].sum() / dt, "reduce its internal delay"
        )
        middle = lft(middle, append(*(_pade_chain(delay, dt) for delay in delays[inner])))
    before, input_lags = _split(np.concatenate([np.zeros(inputs), delays[first] / dt]))
    after, output_lags = _split(np.concatenate([np.zeros(outputs), delays[last] / dt]))
    return series(
        static_gain(np.vstack([np.eye(inputs), core.d[outputs:, :inputs][first]]), dt),
        _pure_delays(before, dt),
        sample(middle, dt, input_lags, output_lags),
        _pure_delays(after, dt),
        static_gain(np.hstack([np.eye(outputs), core.d[:outputs, inputs:][:, last]]), dt),
    )


def pade(delay: float, order: int) -> StateSpace:
    """The Padé approximant of exp(−s · delay), with `order` poles and as many zeros."""
    powers = np.arange(order, -1, -1)
    coefficients = [math.comb(order, k) / math.perm(2 * order, k) for k in powers]
    den = coefficients * delay**powers
    return tf2ss(den * (-1) ** powers, den, 0.0)


def check_whole_samples(*lags: Array) -> None:
    """For samplers that use Tustin's method, which cannot represent a fraction of a sample."""
    if any(lag.any() for lag in lags):
        raise ModelError(
            "a controller's delay must be a whole number of samples; move the rest to the plant"
        )


def _split(samples: Array) -> tuple[Array, Array]:
    """Whole samples, and the remaining fraction. The tolerance makes 0.003 / 0.001 whole."""
    whole = np.floor(samples + 1e-9)
    return whole, np.where(samples - whole > 1e-9, samples - whole, 0.0)


def _pure_delays(samples: Array, dt: float) -> StateSpace:
    return append(*(pure_delay(int(count), 1, dt) for count in samples))


def _pade_chain(delay: float, dt: float) -> StateSpace:
    """One approximant for each sample of the delay."""
    pieces = max(math.ceil(delay / dt), 1)
    return series(*[pade(delay / pieces, PADE_ORDER)] * pieces)
