"""Trend filtering: D takes differences order + 1 times, which gives a spline with few knots.

Order 0 is the fused lasso. See R. J. Tibshirani, "Adaptive piecewise polynomial estimation via
trend filtering", 2014. Here the differences start from rest, so D is square and invertible.
"""

import numpy as np

from sparse_ilc.controller.learning.options import Options
from sparse_ilc.controller.learning.penalties.base import Penalty, difference_matrix
from sparse_ilc.controller.validation import Array, count

MAX_ORDER = 3


def order_of(options: Options) -> int:
    order = count(options.get("order", 1), "order")
    if order > MAX_ORDER:
        raise ValueError(f"order is {order}; choose 1, 2 or 3")
    return order


class Trend(Penalty):
    """The coefficients are the knots, and the command is their repeated running sum."""

    def __init__(self, samples: int, axes: int, order: int) -> None:
        self._order = order
        super().__init__(self._sums(np.eye(samples))[-1], axes)
        self.matrix = self.for_each_axis(difference_matrix(samples, order + 1))

    def times(self, matrix: Array) -> Array:
        backwards = matrix.reshape(-1, self.synthesis.shape[0], self.axes)[:, ::-1]
        for _ in range(self._order + 1):
            backwards = np.cumsum(backwards, axis=1)
        return np.ascontiguousarray(backwards[:, ::-1]).reshape(matrix.shape)

    def realise(self, v: Array) -> tuple[Array, Array]:
        return self.nudged(v, np.zeros_like(v))

    def nudged(self, v: Array, nudge: Array) -> tuple[Array, Array]:
        knots = (v + nudge).reshape(-1, self.axes)
        if self._order:
            for axis in range(self.axes):
                knots[:, axis] = self._on_a_grid(v[axis :: self.axes], nudge[axis :: self.axes])
        return self._sums(knots)[-1].ravel(), knots.ravel()

    def _sums(self, knots: Array) -> list[Array]:
        sums = [knots]
        for _ in range(self._order + 1):
            sums.append(np.cumsum(sums[-1], axis=0))
        return sums

    def _on_a_grid(self, knots: Array, nudge: Array) -> Array:
        """Multiples of one power of two, so that no sum rounds and D x is 0.0 between the knots.

        Later knots compensate for the rounding of earlier ones, whose effect grows polynomially.
        """
        places = np.flatnonzero(knots)[::-1]
        if not len(places):
            return knots
        step = 2 * np.spacing(np.abs(self._sums(knots)).max())
        triangle = np.asarray(np.linalg.qr(self.synthesis[:, places], mode="r"))
        shift = np.zeros(len(places))
        rounded = np.zeros_like(knots)
        for index in reversed(range(len(places))):
            place = places[index]
            change = nudge[place] - triangle[index] @ shift / triangle[index, index]
            rounded[place] = step * np.round((knots[place] + change) / step)
            shift[index] = rounded[place] - knots[place] - nudge[place]
        return rounded
