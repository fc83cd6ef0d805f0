"""The reference wafer stage, built from its parameters. Force is in N and position in m.

It stands in for the unpublished stage of Oomen and Rojas, with that paper's sample rate and noise.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from sparse_ilc.controller.lti.interconnection import series
from sparse_ilc.controller.lti.shift_register import pure_delay
from sparse_ilc.controller.lti.state_space import StateSpace
from sparse_ilc.controller.validation import Array
from sparse_ilc.plant_sim.sampling import tustin, zero_order_hold

DT = 1e-3
MASS = 22.0
MODES = ((140.0, 0.02, -0.35), (215.0, 0.015, 0.20), (330.0, 0.02, -0.15))  # Hz, damping, gain
NOISE_STD = 3.873e-7

CROSSOVER = 2 * np.pi * 25.0
NOTCH = 2 * np.pi * 140.0
NOTCH_DAMPING = (0.03, 0.4)  # of its zeros and its poles

SAMPLES = 400
SCAN = slice(5, 245)
SCAN_SPEED = 0.25
SMOOTHING = (18, 5, 2)  # lengths of the moving averages that limit acceleration, jerk and snap


def plant() -> StateSpace:
    """A mass and three flexible modes behind a zero-order hold and one sample of delay."""
    modes = [(0.0, 0.0, 1.0), *((2 * np.pi * hertz, *rest) for hertz, *rest in MODES)]
    a = block_diag(*([[0, 1], [-(omega**2), -2 * zeta * omega]] for omega, zeta, _ in modes))
    b = np.array([[0.0, gain / MASS] for _, _, gain in modes]).reshape(-1, 1)
    c = np.tile([[1.0, 0.0]], len(modes))
    return sampled_with_delay(StateSpace(a, b, c, np.zeros((1, 1)), 0.0))


def sampled_with_delay(mechanics: StateSpace) -> StateSpace:
    return series(pure_delay(1, mechanics.inputs, DT), zero_order_hold(mechanics, DT))


def controller() -> StateSpace:
    """Lead, integrator and notch, with the gain that puts the crossover at 25 Hz."""
    omega = CROSSOVER
    lead_and_integrator = _biquad(
        np.polymul([4 / omega, 1], [1, omega / 8]), np.polymul([1 / (5 * omega), 1], [1, 0])
    )
    notch = _biquad(*(np.array([1, 2 * zeta * NOTCH, NOTCH**2]) for zeta in NOTCH_DAMPING))
    shape = series(tustin(notch, DT, exact_at=NOTCH), tustin(lead_and_integrator, DT))
    gain = 1 / _magnitude(series(shape, plant()), CROSSOVER)
    return replace(shape, c=gain * shape.c, d=gain * shape.d)


def reference() -> Array:
    """A 60 mm scan at 0.25 m/s, as `(400, 1)` positions."""
    return smooth_move(SCAN, SCAN_SPEED, SAMPLES)[:, None]


def smooth_move(moving: slice, speed: float, samples: int) -> Array:
    velocity: Array = np.zeros(samples)
    velocity[moving] = speed
    for length in SMOOTHING:
        velocity = np.convolve(velocity, np.full(length, 1 / length))[:samples]
    return np.cumsum(velocity * DT)


def _biquad(numerator: ArrayLike, denominator: ArrayLike) -> StateSpace:
    """A ratio of two quadratics in s, highest power first."""
    top, bottom = np.array([numerator, denominator]) / np.array(denominator)[0]
    a = np.array([-bottom[1:], [1.0, 0.0]])
    c = (top[1:] - top[0] * bottom[1:])[None, :]
    return StateSpace(a, np.array([[1.0], [0.0]]), c, np.array([[top[0]]]), 0.0)


def _magnitude(system: StateSpace, omega: float) -> float:
    shift = np.exp(1j * omega * system.dt) * np.eye(system.states)
    return float(abs((system.c @ np.linalg.solve(shift - system.a, system.b) + system.d)[0, 0]))
