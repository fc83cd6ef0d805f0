"""Gradient ILC: f⁺ = f + α Jᵀ W_eᵀ W_e e, projected on the limits."""

import numpy as np

from sparse_ilc.controller.learning.laws.base import Law
from sparse_ilc.controller.learning.laws.projection import Projection
from sparse_ilc.controller.learning.model import LinearModel
from sparse_ilc.controller.learning.specification import ProblemSpec
from sparse_ilc.controller.learning.update import Update
from sparse_ilc.controller.learning.weights import constant_weights
from sparse_ilc.controller.validation import Array, Complex, above


class GradientLaw(Law):
    def __init__(self, spec: ProblemSpec) -> None:
        super().__init__(spec)
        model, self._criterion = spec.model, spec.criterion()
        curvature = float(np.linalg.norm(self._criterion.weighted_model, 2)) ** 2
        self._alpha = above(0, spec.options.get("alpha", 1 / curvature), "alpha")
        if self._alpha * curvature >= 2:
            raise ValueError(
                f"alpha = {self._alpha:g} makes gradient ILC diverge on its own model; "
                f"keep it below {2 / curvature:.4g}, or leave it out"
            )
        # Projected gradient steps reach the constrained optimum only with the Euclidean distance.
        identity = LinearModel.from_impulse_response(np.eye(model.inputs)[None], model.dt)
        self._within_limits = Projection(
            spec, ProblemSpec(identity, spec.samples, "norm-optimal", {})
        )

    def next(self, command: Array, error: Array) -> Update:
        slope = self._criterion.weighted_model.T @ (self._criterion.w_e @ error.ravel())
        return self._within_limits(command.ravel() + self._alpha * slope, command, error)

    def matrices(self) -> tuple[Array, Array]:
        gain = self._alpha * self._criterion.weighted_model.T @ self._criterion.w_e
        return np.eye(len(gain)), gain

    def responses(self, frequencies: Array) -> tuple[Complex, Complex] | None:
        model = self.spec.model
        weights = constant_weights(self._criterion.w_e, model.outputs)
        if weights is None:
            return None
        gain = self._alpha * model.frequency_response(frequencies).conj().mT * weights
        return np.eye(model.inputs, dtype=np.complex128), gain
