"""The interior-point variables of a penalty on groups, Σ ‖z‖₂ with z = weights · signals.

Each group has a bound t ≥ ‖z‖ and a multiplier ‖u‖ ≤ 1, so (t, z) and (1, −u) are complementary
vectors in a second-order cone. The steps use the scaling W of Y. Nesterov and M. J. Todd,
"Self-scaled barriers and interior-point methods for convex programming" (1997).

Arrays have a column for each group. A vector in the cone has its bound in the first row.
"""

from typing import NamedTuple

import numpy as np

from sparse_ilc.controller.validation import Array, Mask


class Step(NamedTuple):
    primal: Array
    dual: Array


class Cones:
    """It has the methods of `Intervals`. A group is `size` consecutive signals."""

    def __init__(self, weights: Array, size: int) -> None:
        self._members = np.flatnonzero(weights).reshape(-1, size).T.copy()
        self._weights = weights[self._members]
        self.pairs = self._members.shape[1]
        self.dual: Array = np.zeros((size + 1, self.pairs))
        self.dual[0] = 1.0
        self.primal: Array = self.dual.copy()
        self._vanishing = np.zeros(self.pairs, np.bool_)

    def centre(self, product: float) -> None:
        self.primal = product * self.dual

    def resume(self, earlier: "Cones", cold: float, signals: Array) -> None:
        growth = self._weights[0] / earlier._weights[0]  # noqa: SLF001
        self.primal = (1 - cold) * growth * earlier.primal + cold * self.primal
        self.dual = (1 - cold) * earlier.dual + cold * self.dual

    @property
    def penalty(self) -> float:
        return float(self.primal[0].sum())

    def complementarity(self, step: Step | None = None, length: float = 0.0) -> float:
        if step is None:
            return float(_dots(self.primal, self.dual).sum())
        primal, dual = self.primal + length * step.primal, self.dual + length * step.dual
        return float(_dots(primal, dual).sum())

    def add_subgradient(self, subgradient: Array) -> None:
        subgradient[self._members] -= self._weights * self.dual[1:]

    def mark_zeros(self, zeros: Mask) -> None:
        zeros[self._members] = self._vanishing

    def add_hessian(self, hessian: Array, radial: Array) -> None:
        """A group's block is diag(hessian) − radial · radialᵀ."""
        primal_size, dual_size = _size(self.primal), _size(self.dual)
        primal, dual = self.primal / primal_size, self.dual / dual_size
        self._point = (primal + _reflected(dual)) / np.sqrt(2 + 2 * _dots(primal, dual))
        self._stiffness = dual_size / primal_size  # W is the boost to `_point`, over its root
        self._stretch = 1 + 2 * _dots(self._point[1:], self._point[1:])
        hessian[self._members] += self._stiffness * self._weights**2
        length = np.sqrt(2 * self._stiffness / self._stretch)
        radial[self._members] = length * self._weights * self._point[1:]

    def add_linear(self, linear: Array, product: float, predictor: Step | None) -> None:
        """The Newton equation is Δprimal + W² Δdual = `_target`."""
        self._target = product * _reflected(self.dual) / _size(self.dual) ** 2 - self.primal
        if predictor:
            point = self._point
            scaled = _boost(_reflected(point), predictor.primal), _boost(point, predictor.dual)
            second_order = _quotient(_product(*scaled), _boost(point, self.dual))
            self._target -= _boost(point, second_order)
        change, _ = self._multiplier_change(-self._target[1:])
        linear[self._members] += self._weights * (change - self.dual[1:])

    def step(self, signals: Array, *, predicts: bool = False) -> Step:
        primal, dual = np.empty(self.primal.shape), np.zeros(self.dual.shape)
        primal[1:] = self._weights * signals[self._members]
        change, along = self._multiplier_change(primal[1:] - self._target[1:])
        primal[0], dual[1:] = self._target[0] + along * self._point[0], -change
        if predicts:
            slack_decay = 2 * _dots(self.dual[1:], change) / _size(self.dual) ** 2
            self._vanishing = primal[0] / self.primal[0] < slack_decay
        return Step(primal, dual)

    def steepest_fall(self, step: Step) -> float:
        falls = []
        for vector, change in zip((self.primal, self.dual), step, strict=True):
            size = _size(vector)
            relative = _boost(_reflected(vector) / size, change) / size
            falls.append((_lengths(relative[1:]) - relative[0]).max())
        return float(max(falls))

    def move(self, step: Step, length: float) -> None:
        self.primal, self.dual = self.primal + length * step.primal, self.dual + length * step.dual

    def _multiplier_change(self, change: Array) -> tuple[Array, Array]:
        """The block of the Hessian times a change of z, and the radial part that it removes."""
        along = 2 * _dots(self._point[1:], change) / self._stretch
        return self._stiffness * (change - along * self._point[1:]), along


def _dots(a: Array, b: Array) -> Array:
    return np.asarray(np.einsum("ik,ik->k", a, b))


def _lengths(a: Array) -> Array:
    return np.sqrt(_dots(a, a))


def _size(a: Array) -> Array:
    """√(a₀² − ‖a₁‖²), which is zero on the boundary of the cone."""
    length = _lengths(a[1:])
    return np.asarray(np.sqrt((a[0] - length) * (a[0] + length)))


def _reflected(a: Array) -> Array:
    return np.vstack([a[0], -a[1:]])


def _boost(point: Array, a: Array) -> Array:
    """The hyperbolic rotation that takes (1, 0) to `point`, whose size is 1."""
    along = _dots(point[1:], a[1:])
    return np.vstack([point[0] * a[0] + along, a[1:] + (a[0] + along / (1 + point[0])) * point[1:]])


def _product(a: Array, b: Array) -> Array:
    """The Jordan product."""
    return np.vstack([_dots(a, b), a[0] * b[1:] + b[0] * a[1:]])


def _quotient(c: Array, a: Array) -> Array:
    """The b whose Jordan product with a is c."""
    first = (a[0] * c[0] - _dots(a[1:], c[1:])) / _size(a) ** 2
    return np.vstack([first, (c[1:] - first * a[1:]) / a[0]])
