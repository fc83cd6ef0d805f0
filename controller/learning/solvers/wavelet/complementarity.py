"""The two kinds of complementary pairs in the interior-point method: penalty terms, and limits.

`linearise` is called once in each iteration. Then `right_side` gives a part of the Newton system's
right-hand side, and `direction` gives the pairs' changes from its solution. With a `predictor`, the
step aims at a `product` for every pair; without one, it aims at zero.
"""

import numpy as np

from sparse_ilc.controller.validation import Array

LEAST_SLACK = 0.01  # at the start

Pair = tuple[Array, Array]  # primal and dual


class Cones:
    """A term weight · ‖u‖ as two second-order cones: ‖u‖ ≤ t, and ‖z‖ ≤ weight for its dual.

    `primal` is (t, u) and `dual` is (weight, z), with a column for each term. They are scaled as in
    Nesterov and Todd, "Primal-dual interior-point methods for self-scaled cones", 1998.
    """

    def __init__(self, u: Array, weight: Array, product: float) -> None:
        """Starts on the central path, where every pair has this `product`."""
        half = product / 2 / weight
        bound = half + np.sqrt(half**2 + _dot(u, u))
        self.primal: Array = np.vstack([bound, u])
        self.dual: Array = np.vstack([weight, -weight * u / bound])

    def linearise(self) -> Array:
        """The barrier's Hessian in u, `(terms, group, group)`."""
        self._sizes = _size(self.primal), _size(self.dual)
        self._units = primal, dual = self.primal / self._sizes[0], self.dual / self._sizes[1]
        point = np.vstack([primal[0] + dual[0], primal[1:] - dual[1:]])
        self._point = point = point / np.sqrt(2 + 2 * _dot(primal, dual))
        self._gain = np.sqrt(self._sizes[0] / self._sizes[1])
        self._scaled = self._gain * _rotated(point, self.dual)
        tail = point[1:]
        self._axial = tail * (2 / (1 + 2 * _dot(tail, tail)))
        radial = tail[:, None] * self._axial
        self._hessian = (np.eye(len(tail))[:, :, None] - radial) / self._gain**2
        return np.asarray(self._hessian.transpose(2, 0, 1))

    def right_side(self, product: float, predictor: Pair | None) -> Array:
        self._shift = -self.primal
        if predictor:
            point, scaled = self._point, self._scaled
            primal, dual = _rotated(point, predictor[0], -1.0), _rotated(point, predictor[1])
            head = product - _dot(primal, dual)
            tail = -(primal[0] * dual[1:] + dual[0] * primal[1:])
            first = (scaled[0] * head - _dot(scaled[1:], tail)) / (self._sizes[0] * self._sizes[1])
            quotient = np.vstack([first, (tail - first * scaled[1:]) / scaled[0]])
            self._shift += self._gain * _rotated(point, quotient)
        return self.dual[1:] + self._curved(self._shift[1:])

    def direction(self, change: Array) -> Pair:
        primal, dual = np.empty_like(self.primal), np.zeros_like(self.dual)
        remaining = self._shift[1:] - change
        primal[1:], dual[1:] = change, self._curved(remaining)
        primal[0] = self._shift[0] - self._point[0] * _dot(self._axial, remaining)
        return primal, dual

    def correction(self, change: Array) -> Pair:
        """What a further `change` adds to a direction."""
        bound = self._point[0] * _dot(self._axial, change)
        return np.vstack([bound, change]), np.vstack([0 * bound, -self._curved(change)])

    def steepness(self, direction: Pair) -> float:
        """The inverse of the longest step that stays in the cones."""
        steepest = 0.0
        for unit, size, change in zip(self._units, self._sizes, direction, strict=True):
            moved = _rotated(unit, change, -1.0)
            rates = (np.sqrt(_dot(moved[1:], moved[1:])) - moved[0]) / size
            steepest = max(steepest, float(rates.max(initial=0.0)))
        return steepest

    def _curved(self, u: Array) -> Array:
        return np.asarray(np.einsum("ijk,jk->ik", self._hessian, u))


class Slacks:
    """Limits usage ≤ bound: `primal` holds their slacks, and `dual` their multipliers."""

    def __init__(self, slack: Array, mu: Array, product: float) -> None:
        """`slack` is bound − usage. A start may be infeasible, but is as far from the boundary."""
        self.primal: Array = np.maximum(slack, 0.0) + max(-slack.min(), LEAST_SLACK)
        self.dual: Array = np.maximum(mu, 0.0) + product / self.primal

    def linearise(self, slack: Array) -> Array:
        """The diagonal D."""
        self._residual = self.primal - slack
        self._ratios: Array = self.dual / self.primal
        return self._ratios

    def right_side(self, product: float, predictor: Pair | None) -> Array:
        wanted = product - predictor[0] * predictor[1] if predictor else 0.0
        self._shift: Array = wanted / self.primal - self.dual + self._ratios * self._residual
        return -self._shift

    def direction(self, change: Array) -> Pair:
        return -change - self._residual, self._shift + self._ratios * change

    def correction(self, change: Array) -> Pair:
        return -change, self._ratios * change

    def steepness(self, direction: Pair) -> float:
        return -float(min((direction[0] / self.primal).min(), (direction[1] / self.dual).min()))


def _dot(a: Array, b: Array) -> Array:
    return np.asarray(a[0] * b[0] if len(a) == 1 else np.einsum("ij,ij->j", a, b))


def _size(cone: Array) -> Array:
    length = np.sqrt(_dot(cone[1:], cone[1:]))
    return np.asarray(np.sqrt((cone[0] - length) * (cone[0] + length)))


def _rotated(unit: Array, cone: Array, sign: float = 1.0) -> Array:
    """The hyperbolic rotation that takes (1, 0) to `unit`; with a `sign` of −1, its inverse."""
    inner, result = sign * _dot(unit[1:], cone[1:]), np.empty_like(cone)
    result[0] = unit[0] * cone[0] + inner
    result[1:] = cone[1:] + sign * (cone[0] + inner / (1 + unit[0])) * unit[1:]
    return result
