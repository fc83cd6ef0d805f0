"""The problem specification: the model, the trial's length, the method and its keywords."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np
from scipy import sparse

from sparse_ilc.controller.learning.criterion import Criterion
from sparse_ilc.controller.learning.limits import Limits, satisfies_command_limits
from sparse_ilc.controller.learning.methods import LIMITS, METHODS, MethodSpec
from sparse_ilc.controller.learning.model import LinearModel
from sparse_ilc.controller.learning.options import Options
from sparse_ilc.controller.learning.predicted_limits import PredictedLimits
from sparse_ilc.controller.learning.weights import weight_matrix, window_mask
from sparse_ilc.controller.validation import Array, Mask, non_negative

OUTSIDE_WINDOW = 0.01  # with zero, the error outside the window could grow without bound
MAX_VALUES = 2**20  # samples × axes: the most that a link carries
MAX_DENSE_VALUES = 6000  # dense matrices take gigabytes at this size


@dataclass(frozen=True, eq=False)
class ProblemSpec:
    model: LinearModel
    samples: int
    method: str
    options: Options

    def __post_init__(self) -> None:
        self._require_at_most(MAX_VALUES, "a learner takes")

    @property
    def method_spec(self) -> MethodSpec:
        return METHODS[self.method]

    @property
    def values(self) -> int:
        return self.samples * max(self.model.inputs, self.model.outputs)

    @property
    def errors(self) -> int:
        """How many of the model's outputs are measured errors. They come first."""
        return self.model.outputs

    @cached_property
    def window(self) -> Mask:
        return window_mask(self.options.get("window"), self.samples, self.model.dt)

    @cached_property
    def error_weight(self) -> sparse.csr_array:
        w_e, outputs = self.options.get("w_e", 1.0), self.model.outputs
        return weight_matrix(w_e, "w_e", self.samples, outputs, self._window_weights())

    @cached_property
    def squared_weights(self) -> Array:
        """The diagonal of W_eᵀW_e, `(samples, outputs)`."""
        return np.asarray(self.error_weight.power(2).sum(axis=0)).reshape(self.samples, -1)

    @property
    def adapts(self) -> bool:
        return self.method_spec.always_adapts or bool(self.options.get("adapt"))

    @cached_property
    def command_weights(self) -> list[sparse.csr_array]:
        """W_f and W_df."""
        given = {"w_f": self.options.get("w_f", 0.0), "w_df": self.options.get("w_df", 0.0)}
        return [
            weight_matrix(w, name, self.samples, self.model.inputs) for name, w in given.items()
        ]

    def require_dense(self, needed_by: str, hint: str = "") -> None:
        self._require_at_most(
            MAX_DENSE_VALUES, f"{needed_by} needs dense matrices, which take", hint
        )

    def criterion(self) -> Criterion:
        self.require_dense(f"this use of {self.method} ILC")
        options = self.options
        weights = options.get("w_e", 1.0), options.get("w_f", 0.0), options.get("w_df", 0.0)
        return Criterion(self.model, self.samples, *weights, self._window_weights())

    def limits(self, criterion: Criterion) -> Limits:
        controller = self.options.get("controller")
        return Limits(self.model, criterion, self.limit_values(), self.window, controller)

    @cached_property
    def predicted_limits(self) -> PredictedLimits:
        controller = self.options.get("controller")
        return PredictedLimits(self.model, self.limit_values(), self.window, controller)

    def satisfies_command_limits(self, command: Array) -> bool:
        return satisfies_command_limits(self.limit_values(), command)

    def limit_values(self) -> dict[str, Any]:
        options = cast(dict[str, Any], self.options)
        return {name: options[name] for name in LIMITS if name in options}

    def _require_at_most(self, most: int, what: str, hint: str = "") -> None:
        if self.values > most:
            raise ValueError(
                f"{what} at most {most} values, and this trial has {self.samples} samples × "
                f"{self.values // self.samples} axes; {hint}shorten the trial or lower the "
                "sample rate"
            )

    def _window_weights(self) -> Array:
        outside = non_negative(self.options.get("outside_window", OUTSIDE_WINDOW), "outside_window")
        return np.where(self.window, 1.0, outside)
