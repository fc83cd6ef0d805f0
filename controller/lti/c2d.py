"""The learner's discretisation. The simulator has its own, in plant_sim/sampling.py.

The zero-order hold is one matrix exponential of [[A, B], [0, 0]] (Van Loan, "Computing integrals
involving the matrix exponential", 1978). Delays of a fraction of a sample are exact too: the same
integral is evaluated over the parts of the period before and after each input changes.
"""

from dataclasses import replace
from typing import Literal

import numpy as np
from scipy.linalg import expm, matrix_balance

from sparse_ilc.controller.lti.absorb_delay import check_whole_samples
from sparse_ilc.controller.lti.any_system import AnySystem, to_state_space
from sparse_ilc.controller.lti.delays import DelayedSystem
from sparse_ilc.controller.lti.state_space import StateSpace
from sparse_ilc.controller.validation import Array


def c2d(
    system: StateSpace | AnySystem, dt: float, method: Literal["zoh", "tustin"] = "zoh"
) -> StateSpace:
    """Delays become states. A discrete system keeps its matrices, and is taken to run at `dt`."""
    sample = {"zoh": _zero_order_hold, "tustin": _tustin}[method]
    given = DelayedSystem(system) if isinstance(system, StateSpace) else system
    realised = to_state_space(given, dt, sample)
    if realised.dt:
        return replace(realised, dt=dt)
    return sample(realised, dt, np.zeros(realised.inputs), np.zeros(realised.outputs))


def _tustin(system: StateSpace, dt: float, input_lags: Array, output_lags: Array) -> StateSpace:
    check_whole_samples(input_lags, output_lags)
    if not system.states:
        return replace(system, dt=dt)
    from scipy.signal import cont2discrete  # takes half a second, and many models come sampled

    a, b, c, d, _ = cont2discrete(system.matrices, dt, "bilinear")
    return StateSpace(a, b, c, d, dt)


def _zero_order_hold(
    system: StateSpace, dt: float, input_lags: Array, output_lags: Array
) -> StateSpace:
    """Adds a state for each delayed input (its last value) and output (its next value)."""
    a, b, c, d = system.matrices
    late_in, late_out = np.flatnonzero(input_lags), np.flatnonzero(output_lags)

    def state_after(fraction: float) -> Array:
        """As a matrix that acts on the state, the previous delayed inputs and the new inputs."""
        free, whole = _transition(a, b, fraction * dt)
        present = whole.copy()
        for j in late_in:
            present[:, j] = _transition(a, b, max(fraction - input_lags[j], 0.0) * dt)[1][:, j]
        return np.hstack([free, (whole - present)[:, late_in], present])

    def output_after(fraction: float) -> Array:
        arrived = input_lags <= fraction + 1e-12
        direct = np.hstack([0 * c, (d * ~arrived)[:, late_in], d * arrived])
        return np.asarray(c @ state_after(fraction) + direct)

    known, inputs = len(a) + len(late_in), len(input_lags)
    stored_inputs = np.eye(inputs, known + inputs, k=known)[late_in]
    readings = [output_after(1 - output_lags[i])[i] for i in late_out]
    step, output = np.vstack([state_after(1.0), stored_inputs, *readings]), output_after(0.0)
    output[late_out] = 0.0
    return StateSpace(
        np.pad(step[:, :known], ((0, 0), (0, len(late_out)))),
        step[:, known:],
        np.hstack([output[:, :known], np.eye(len(c))[:, late_out]]),
        output[:, known:],
        dt,
    )


def _transition(a: Array, b: Array, seconds: float) -> tuple[Array, Array]:
    """exp(A t), and the integral of exp(A τ) B from 0 to t."""
    if not len(a):
        return a, b
    generator = np.pad(np.hstack([a, b]) * seconds, ((0, b.shape[1]), (0, 0)))
    with np.errstate(invalid="ignore"):  # SciPy casts the scales to integers, and never uses those
        balanced, (scale, _) = matrix_balance(generator, permute=False, separate=True)
    top = (scale[:, None] * expm(balanced) / scale)[: len(a)]
    if not np.isfinite(top).all():  # np.errstate does not catch an overflow inside expm
        raise FloatingPointError("overflow")
    return top[:, : len(a)], top[:, len(a) :]
