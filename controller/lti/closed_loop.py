"""From a plant and a feedback controller to J, as the learner sees them."""

import numpy as np
from scipy.linalg import expm, matrix_balance

from sparse_ilc.controller.validation import Array

Matrices = tuple[Array, Array, Array, Array]

ON_THE_CIRCLE = 1e-4  # rounding moves a repeated pole at 1 almost this far


def bilinear(system: Matrices, dt: float) -> Matrices:
    if not len(system[0]):
        return system
    from scipy.signal import cont2discrete  # takes half a second, and many models come sampled

    a, b, c, d, _ = cont2discrete(system, dt, "bilinear")
    return a, b, c, d


def held_late(system: Matrices, dt: float, input_lags: Array, output_lags: Array) -> Matrices:
    """The zero-order hold of a system whose channels each lag by less than a sample, exactly.

    The state gains the last value of each late input, and the next value of each late output.
    """
    a, b, c, d = system
    late_in, late_out = np.flatnonzero(input_lags), np.flatnonzero(output_lags)

    def state_after(share: float) -> Array:
        """As a function of the state, the last inputs that are late, and the present ones."""
        free, whole = _flow(a, b, share * dt)
        present = whole.copy()
        for j in late_in:
            present[:, j] = _flow(a, b, max(share - input_lags[j], 0.0) * dt)[1][:, j]
        return np.hstack([free, (whole - present)[:, late_in], present])

    def output_after(share: float) -> Array:
        arrived = input_lags <= share + 1e-12
        direct = np.hstack([0 * c, (d * ~arrived)[:, late_in], d * arrived])
        return np.asarray(c @ state_after(share) + direct)

    known, inputs = len(a) + len(late_in), len(input_lags)
    remembered = np.eye(inputs, known + inputs, k=known)[late_in]
    readings = [output_after(1 - output_lags[i])[i] for i in late_out]
    step, output = np.vstack([state_after(1.0), remembered, *readings]), output_after(0.0)
    output[late_out] = 0.0
    return (
        np.pad(step[:, :known], ((0, 0), (0, len(late_out)))),
        step[:, known:],
        np.hstack([output[:, :known], np.eye(len(c))[:, late_out]]),
        output[:, known:],
    )


def _flow(a: Array, b: Array, seconds: float) -> tuple[Array, Array]:
    """What the state, and a constant input, add to the state after that time."""
    if not len(a):
        return a, b
    generator = np.pad(np.hstack([a, b]) * seconds, ((0, b.shape[1]), (0, 0)))
    with np.errstate(invalid="ignore"):  # SciPy casts the scales to integers, and never uses those
        balanced, (scale, _) = matrix_balance(generator, permute=False, separate=True)
    top = (scale[:, None] * expm(balanced) / scale)[: len(a)]
    if not np.isfinite(top).all():  # expm may overflow unseen by np.errstate
        raise FloatingPointError("overflow")
    return top[:, : len(a)], top[:, len(a) :]


def process_sensitivity(plant: Matrices, controller: Matrices) -> Matrices:
    """(I + P C)⁻¹ P for sampled P and C, as a node runs the loop.

    A node measures before it acts, so a direct term of the plant shows one sample later.
    """
    a, b, c, d = _with_direct_term_delayed(plant)
    a_c, b_c, c_c, d_c = controller
    return (
        np.block([[a - b @ d_c @ c, b @ c_c], [-b_c @ c, a_c]]),
        np.vstack([b, np.zeros((len(a_c), b.shape[1]))]),
        np.hstack([c, np.zeros((len(c), len(a_c)))]),
        d,
    )


def complementary_sensitivity(plant: Matrices, controller: Matrices) -> Matrices:
    """(I + P C)⁻¹ P C, which is J for feedforward that is added to the reference."""
    a, b, c, d = process_sensitivity(plant, controller)
    _, b_c, _, d_c = controller
    through = b @ d_c
    through[len(a) - len(b_c) :] = b_c
    return a, through, c, d @ d_c


def largest_pole(system: Matrices) -> complex:
    poles = np.linalg.eigvals(system[0])
    return complex(poles[np.argmax(np.abs(poles))]) if len(poles) else 0j


def _with_direct_term_delayed(plant: Matrices) -> Matrices:
    a, b, c, d = plant
    if not d.any():
        return plant
    inputs = b.shape[1]
    return np.pad(a, (0, inputs)), np.vstack([b, np.eye(inputs)]), np.hstack([c, d]), 0 * d
