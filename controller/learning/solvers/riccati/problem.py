"""The criterion and the limits after one trial."""

from dataclasses import dataclass

import numpy as np

from sparse_ilc.controller.learning.solvers.riccati.stages import Stages
from sparse_ilc.controller.validation import Array


@dataclass(frozen=True, eq=False)
class Problem:
    """The limits predict from `trial` if it is given, and else from `previous` and `error`."""

    stages: Stages
    previous: Array
    error: Array
    trial: tuple[Array, Array] | None = None  # its command and error

    def signals(self, x: Array) -> Array:
        stages, differences = self.stages, self.stages.differences(x)
        if not stages.predicted.names:
            return differences.ravel()
        outputs = stages.predicted.values(x, *self.trial or (self.previous, self.error))
        return np.append(differences, outputs)

    def overshoot(self, x: Array) -> float:
        """The largest relative violation of a limit; 0 if the command satisfies them all."""
        sizes = self.stages.sizes
        if not self.stages.has_limits or ((used := np.abs(self.signals(x))) <= sizes).all():
            return 0.0
        return max(float((used / sizes).max()) - 1, float(np.finfo(float).eps))

    def residual(self, x: Array) -> Array:
        return self.stages.residual(x, self.previous, self.error)

    def previous_residual(self) -> Array:
        """b − A f, which needs no convolution."""
        stages, f = self.stages, self.previous
        return stages.stacked(stages.w_e * self.error, -f, 0 * f)
