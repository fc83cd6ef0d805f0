"""Gradient ILC: f⁺ = f + α Jᵀ W_eᵀ W_e e, projected on the limits."""

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from sparse_ilc.controller.learning.laws.base import ANALYSIS, Law
from sparse_ilc.controller.learning.laws.projection import Projection
from sparse_ilc.controller.learning.specification import ProblemSpec
from sparse_ilc.controller.learning.update import Update
from sparse_ilc.controller.learning.weighted_model import WeightedModel
from sparse_ilc.controller.learning.weights import constant_weights
from sparse_ilc.controller.validation import Array, Complex, above

MAX_STEPS, CHECK_EVERY, CONVERGED = 120, 10, 1e-12  # of the Lanczos method
ADMIXTURE = 1e-3  # of noise in its start, so that the start misses no direction


class GradientLaw(Law):
    def __init__(self, spec: ProblemSpec) -> None:
        super().__init__(spec)
        self._weighted = WeightedModel(spec)
        curvature = _curvature(self._weighted, spec.squared_weights)
        self._alpha = above(0, spec.options.get("alpha", 1 / curvature), "alpha")
        if self._alpha * curvature >= 2:
            raise ValueError(
                f"alpha = {self._alpha:g} makes gradient ILC diverge on its own model; "
                f"keep it below {2 / curvature:.4g}, or leave it out"
            )
        # Projected gradient steps reach the constrained optimum only with the Euclidean distance.
        self._within_limits = Projection(spec)

    def next(self, command: Array, error: Array) -> Update:
        slope = self._weighted.transposed(self._weighted.w_e @ error.ravel())
        return self._within_limits(command + self._alpha * slope, command, error)

    def matrices(self) -> tuple[Array, Array]:
        self.spec.require_dense(ANALYSIS)
        gain = self._alpha * self.spec.criterion().weighted_model.T @ self._weighted.w_e
        return np.eye(len(gain)), gain

    def responses(self, frequencies: Array) -> tuple[Complex, Complex] | None:
        model = self.spec.model
        weights = constant_weights(self._weighted.w_e, model.outputs)
        if weights is None:
            return None
        gain = self._alpha * model.frequency_response(frequencies).conj().mT * weights
        return np.eye(model.inputs, dtype=np.complex128), gain


def _curvature(weighted: WeightedModel, squared_weights: Array) -> float:
    """‖W_e J‖², from below, by the Lanczos method.

    A long trial has many singular values close to the largest, which the method separates only
    slowly. So it starts from a burst at the resonance, which is nearly the singular vector.
    """
    noise = np.random.default_rng(0).standard_normal(weighted.column_norms.shape)
    vector = _unit(_unit(_burst(weighted, squared_weights)) + ADMIXTURE * _unit(noise))
    unit = weighted.axis_scale.max()  # keeps squares in range, whatever the model's units
    earlier, diagonal, beside, largest = 0 * vector, [], [0.0], 0.0
    for step in range(1, MAX_STEPS + 1):
        left = weighted.transposed(weighted.of(vector) / unit) / unit - beside[-1] * earlier
        diagonal.append(float(np.vdot(vector, left)))
        left -= diagonal[-1] * vector
        beside.append(float(np.linalg.norm(left)))
        is_complete = beside[-1] <= CONVERGED * max(diagonal)
        if is_complete or step % CHECK_EVERY == 0:
            last, largest = largest, eigvalsh_tridiagonal(diagonal, beside[1:-1])[-1]
            if is_complete or largest - last <= CONVERGED * largest:
                break
        earlier, vector = vector, left / beside[-1]
    return float(largest * unit**2)


def _burst(weighted: WeightedModel, squared_weights: Array) -> Array:
    """The input of largest gain, under half a sine wave as long as the trial."""
    samples = len(squared_weights)
    taps = np.sqrt(squared_weights.max(axis=0))[:, None] * weighted.response
    taps = taps / np.abs(taps).max()
    lines = np.fft.rfft(taps, axis=0)
    peak = int(np.linalg.norm(lines, 2, axis=(1, 2)).argmax())
    # Half a line off the peak, the burst would be a mixture of several singular vectors.
    times, around = np.arange(samples), np.linspace(-1, 1, 33)
    cycles = np.clip((peak + around) / samples, 0.0, 0.5)
    flat, turns = taps.reshape(samples, -1), 2 * np.pi * times
    near = [np.cos(each * turns) @ flat - 1j * (np.sin(each * turns) @ flat) for each in cycles]
    _, gains, directions = np.linalg.svd(np.reshape(near, (-1, *taps.shape[1:])))
    best = gains[:, 0].argmax()
    direction = directions[best, 0].conj()
    direction /= direction[np.abs(direction).argmax()]  # real, if the frequency allows it
    wave = np.outer(np.exp(1j * cycles[best] * turns), direction).real
    return np.asarray(np.sin(np.pi * (times + 1) / (samples + 1))[:, None] * wave)


def _unit(vector: Array) -> Array:
    return np.asarray(vector / np.linalg.norm(vector))
