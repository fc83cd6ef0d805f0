"""x = Ψ θ with few non-zero θ: the choice of basis functions."""

import numpy as np

from sparse_ilc.controller.learning.criterion import Criterion
from sparse_ilc.controller.learning.penalties.base import Penalty
from sparse_ilc.controller.validation import Array

NO_EFFECT = 1e-12  # a column with less than this fraction of its axis's gain is left out


class Selection(Penalty):
    """A coefficient is θ times its column's effect ‖A ψ‖, so the choice depends on no unit."""

    complete = False

    def __init__(self, columns: Array, criterion: Criterion) -> None:
        effects = np.linalg.norm(criterion.matrix @ columns, axis=0)
        sizes = np.linalg.norm(criterion.axis_scale[:, None] * columns, axis=0)
        self.effects: Array = np.where(effects > NO_EFFECT * sizes, effects, np.inf)
        super().__init__(columns / self.effects, axes=1)
