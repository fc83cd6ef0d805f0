"""The smooth part of the criterion, as one least-squares term ½‖b − A x‖².

With x the next command, f the last one and e its error:

    A = [W_e J; W_f; W_df]        b = [W_e (e + J f); 0; W_df f]

Vectors here are signals flattened sample by sample.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sparse_ilc.controller.learning.model import LinearModel, lifted
from sparse_ilc.controller.learning.weights import weight_matrix
from sparse_ilc.controller.validation import Array


class Criterion:
    """The part that is the same in every trial. `emphasis` multiplies each error sample."""

    def __init__(
        self,
        model: LinearModel,
        samples: int,
        w_e: ArrayLike = 1.0,
        w_f: ArrayLike = 0.0,
        w_df: ArrayLike = 0.0,
        emphasis: Array | None = None,
    ) -> None:
        self.model, self.samples, self.axes = model, samples, model.inputs
        self.w_e = weight_matrix(w_e, "w_e", samples, model.outputs, emphasis)
        self.w_f = weight_matrix(w_f, "w_f", samples, model.inputs)
        self.w_df = weight_matrix(w_df, "w_df", samples, model.inputs)
        response = self.w_e @ lifted(model, samples)
        require_effect(samples, weighted=bool(self.w_e.shape[0]), responds=bool(response.any()))
        self.matrix: Array = np.vstack([response, self.w_f.toarray(), self.w_df.toarray()])
        self.weighted_model: Array = self.matrix[: len(response)]
        self.column_norms: Array = np.linalg.norm(self.matrix, axis=0)
        largest = self.column_norms.reshape(samples, self.axes).max(axis=0)
        # The size of each column's axis: dividing by it removes the command's units.
        self.axis_scale: Array = np.tile(np.where(largest > 0, largest, largest.max()), samples)

    def after(self, command: Array, error: Array) -> "Problem":
        return Problem(self, command.ravel(), self.w_e @ error.ravel())

    def nearest_to(self, command: Array) -> "Problem":
        """The problem whose optimum is `command`, if W_f is zero."""
        return Problem(self, command.ravel(), np.zeros(len(self.weighted_model)))


@dataclass(frozen=True, eq=False)
class Problem:
    """The criterion after one trial."""

    criterion: Criterion
    previous: Array
    weighted_error: Array

    def residual(self, x: Array) -> Array:
        """b − A x, formed from the change x − f so that a small error keeps its digits."""
        criterion, change = self.criterion, x - self.previous
        predicted = self.weighted_error - criterion.weighted_model @ change
        return np.concatenate([predicted, -(criterion.w_f @ x), -(criterion.w_df @ change)])

    def cost(self, x: Array) -> float:
        """½‖b − A x‖²."""
        return half_square(self.residual(x))

    def target(self) -> Array:
        """b."""
        return self.residual(np.zeros_like(self.previous))

    def correlation(self) -> Array:
        """g = Jᵀ W_eᵀ W_e (e + J f): the scale for a relative λ."""
        model = self.criterion.weighted_model
        return model.T @ self.target()[: len(model)]


def require_effect(samples: int, *, weighted: bool, responds: bool) -> None:
    if not weighted:
        raise ValueError("w_e is zero everywhere, so no error counts; give it a positive value")
    if not responds:
        raise ValueError(
            f"no command changes the weighted error within {samples} samples; "
            "check the model's gain and delay, and w_e"
        )


def half_square(vector: Array) -> float:
    return float(vector @ vector) / 2
