"""Turning delays into states, once the sample time is known."""

import math
from collections.abc import Callable
from functools import reduce

import numpy as np

from sparse_ilc.controller.lti.state_space import StateSpace, series, static_gain
from sparse_ilc.errors import InputError
from sparse_ilc.files.delays import Delayed, closed, side_by_side
from sparse_ilc.files.raw import Array
from sparse_ilc.files.realisation import check_states, from_coefficients

PADE_ORDER = 6  # for each sample of delay: its phase is within 1e-6 rad up to half the sample rate

# Samples a continuous system whose inputs and outputs lag by these shares of a sample. The learner
# and the simulator each bring their own, so that their errors cannot cancel.
Sampler = Callable[[StateSpace, float, Array, Array], StateSpace]


def absorbed(system: Delayed, dt: float, sample: Sampler) -> StateSpace:
    """Exact, but for a continuous delay between two dynamic parts, as within a feedback loop."""
    core, delays = system.core, np.array(system.delays)
    check_states(core.states + delays.sum() / (1 if core.dt else dt), "delay, which is in seconds")
    if core.dt:
        whole, shares = _split(delays)
        if shares.any():
            raise InputError("it is sampled, so its delay must be a whole number of samples")
        core = StateSpace(*core.matrices, dt)
        return closed(core, _shifts(whole, dt)) if len(delays) else core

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
        check_states(core.states + PADE_ORDER * delays[inner].sum() / dt, "internal delay")
        middle = closed(middle, side_by_side([_pade(delay, dt) for delay in delays[inner]]))
    before, input_lags = _split(np.concatenate([np.zeros(inputs), delays[first] / dt]))
    after, output_lags = _split(np.concatenate([np.zeros(outputs), delays[last] / dt]))
    chain = [
        static_gain(np.vstack([np.eye(inputs), core.d[outputs:, :inputs][first]]), dt),
        _shifts(before, dt),
        sample(middle, dt, input_lags, output_lags),
        _shifts(after, dt),
        static_gain(np.hstack([np.eye(outputs), core.d[:outputs, inputs:][:, last]]), dt),
    ]
    return reduce(series, chain)


def check_whole_samples(*lags: Array) -> None:
    if any(lag.any() for lag in lags):
        raise InputError(
            "a controller's delay must be a whole number of samples; move the rest to the plant"
        )


def _split(samples: Array) -> tuple[Array, Array]:
    """Whole samples, and the share of one that is left. 0.003 / 0.001 is whole."""
    whole = np.floor(samples + 1e-9)
    return whole, np.where(samples - whole > 1e-9, samples - whole, 0.0)


def _shifts(counts: Array, dt: float) -> StateSpace:
    return side_by_side([from_coefficients(1, np.eye(1, int(n) + 1), dt) for n in counts])


def _pade(delay: float, dt: float) -> StateSpace:
    pieces, order = math.ceil(delay / dt), PADE_ORDER
    powers = np.arange(order, -1, -1)
    sizes = [math.comb(order, k) / math.perm(2 * order, k) for k in powers]
    den = sizes * (delay / max(pieces, 1)) ** powers
    return reduce(series, [from_coefficients(den * (-1) ** powers, den, 0.0)] * max(pieces, 1))
