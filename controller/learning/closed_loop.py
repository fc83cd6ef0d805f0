"""From a plant and a feedback controller to J, for feedforward at the plant's input."""

import numpy as np

from sparse_ilc.controller.learning.arguments import Array

Matrices = tuple[Array, Array, Array, Array]


def sampled(system: Matrices, dt: float, method: str) -> Matrices:
    """A continuous system sampled by "zoh" or "bilinear"."""
    from scipy.signal import cont2discrete  # takes half a second, and many models come sampled

    if not len(system[0]):
        return system
    a, b, c, d, _ = cont2discrete(system, dt, method)
    return a, b, c, d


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


def _with_direct_term_delayed(plant: Matrices) -> Matrices:
    a, b, c, d = plant
    if not d.any():
        return plant
    inputs = b.shape[1]
    return np.pad(a, (0, inputs)), np.vstack([b, np.eye(inputs)]), np.hstack([c, d]), 0 * d
