"""A wafer stage with six degrees of freedom: x, y and z in m, and the rotations about them in rad.

It extends the reference stage, and does not model a real machine. Three effects couple its axes:
the centre of mass is offset from the point where forces act and positions are measured, the motors
have crosstalk, and each flexible mode appears in several axes.
"""

import numpy as np

from sparse_ilc.controller.lti.interconnection import append
from sparse_ilc.controller.lti.state_space import StateSpace
from sparse_ilc.controller.validation import Array
from sparse_ilc.plant_sim import wafer

NOISE_STD = 1e-9  # in m and in rad
INERTIAS = np.array([wafer.MASS] * 3 + [0.35, 0.35, 0.6])  # kg and kg m², about the centre of mass
CENTRE_OF_MASS = np.array([4e-3, -3e-3, 10e-3])
CROSSTALK = 0.01  # each motor also drives the next axis, by this fraction of its acceleration

# For each of the reference stage's modes, its shape in coordinates of unit mass.
MODE_SHAPES = (
    (0.8, 0.3, 0.2, 0.1, 0.4, 0.2),
    (0.3, -0.8, 0.3, 0.3, -0.1, 0.2),
    (0.2, 0.2, -0.7, 0.4, 0.3, -0.4),
)

SAMPLES = 250
LEAD_IN = 50  # samples for pre-actuation, whose lack would be visible at 1 nm of noise


def plant() -> StateSpace:
    root = np.sqrt(INERTIAS)
    # Motion of the centre of mass from that of the measured point: add rotation × offset.
    shift = np.eye(6)
    shift[:3, 3:] = np.cross(np.eye(3), CENTRE_OF_MASS).T
    mass = shift.T @ np.diag(INERTIAS) @ shift
    motors = root[:, None] * (np.eye(6) + CROSSTALK * np.roll(np.eye(6), 1, axis=0)) / root

    shapes = np.array(MODE_SHAPES) / root
    hertz, damping, modal_gains = np.array(wafer.MODES).T
    omega = np.concatenate([np.zeros(6), 2 * np.pi * hertz])
    zeta = np.concatenate([np.zeros(6), damping])
    actuation = np.vstack([np.linalg.inv(mass), modal_gains[:, None] * shapes]) @ motors
    sensing = np.hstack([np.eye(6), shapes.T])
    zeros = np.zeros((len(omega), len(omega)))
    a = np.block([[zeros, np.eye(len(omega))], [-np.diag(omega**2), -np.diag(2 * zeta * omega)]])
    b, c = np.vstack([0 * actuation, actuation]), np.hstack([sensing, 0 * sensing])
    return wafer.sampled_with_delay(StateSpace(a, b, c, np.zeros((6, 6)), 0.0))


def controller() -> StateSpace:
    """The reference stage's controller on each axis, scaled to its inertia: no decoupling."""
    one, gains = wafer.controller(), np.diag(INERTIAS / wafer.MASS)
    a, b, c, d = append(*[one] * 6).matrices
    return StateSpace(a, b, gains @ c, gains @ d, wafer.DT)


def reference() -> Array:
    """A 25 mm scan in x while y steps by 5 mm, as `(250, 6)` positions."""
    positions = np.zeros((SAMPLES, 6))
    positions[:, 0] = wafer.smooth_move(slice(LEAD_IN, LEAD_IN + 100), 0.25, SAMPLES)
    positions[:, 1] = wafer.smooth_move(slice(LEAD_IN + 20, LEAD_IN + 70), 0.1, SAMPLES)
    return positions
