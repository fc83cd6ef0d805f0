"""The group lasso, least squares plus λ Σ‖z_k‖₂, by Newton's method on the groups' lengths.

This problem is not a QP. The method uses the variational form ‖z‖ = min (‖z‖²/η + η)/2 over η ≥ 0
(F. Bach, R. Jenatton, J. Mairal and G. Obozinski, "Optimization with sparsity-inducing penalties",
2012). For fixed η the problem is ridge regression, whose optimum φ(η) is convex and smooth, even
where an η is zero. With ν its residual and p_k = A_kᵀν,

    ∂φ/∂η_k = (λ/2) (1 − ‖p_k‖²/λ²).

Each Newton step enforces η ≥ 0 by the active-set method, so an unused group is exactly zero.
"""

from dataclasses import dataclass

import numpy as np

from sparse_ilc.controller.learning.criterion import half_square
from sparse_ilc.controller.learning.norms.blocks import Block
from sparse_ilc.controller.learning.norms.groups import Groups
from sparse_ilc.controller.learning.solvers.dense.active_set import OPTIMALITY, ActiveSet
from sparse_ilc.controller.learning.solvers.dense.augmented_lagrangian import ROUNDING
from sparse_ilc.controller.learning.solvers.dense.free_columns import FreeColumns
from sparse_ilc.controller.validation import Array, Indices

MAX_STEPS = 200
SHORTEST_STEP = 1e-6


@dataclass(frozen=True, eq=False)
class _Ridge:
    """The optimum for fixed lengths η. `rest` is the residual before the slacks are subtracted."""

    lengths: Array
    z: Array
    free: Array
    columns: FreeColumns
    rest: Array
    dual: Array
    value: float


@dataclass(frozen=True, eq=False)
class _LengthPenalty:
    weights: Array

    def weight(self, block: Block) -> float:
        return float(self.weights[block.first])

    def most_violating(self, neg_gradient: Array) -> tuple[Block, float]:
        index = int(np.argmax(neg_gradient / self.weights))
        return Block(index), float(neg_gradient[index] / self.weights[index])


class GroupNewton:
    """The unknowns beyond `norm.size` are not penalised."""

    def __init__(
        self, matrix: Array, slack_rows: Indices, sizes: Array, norm: Groups, lam: float
    ) -> None:
        self._weights, self._lam, self._slack_rows = norm.weights, lam, slack_rows
        self._groups = matrix[:, : norm.size].reshape(len(matrix), -1, norm.weights.shape[1])
        self._groups = self._groups / norm.weights
        self._free_matrix, self._free_sizes = matrix[:, norm.size :], sizes[norm.size :]

    def __call__(self, target: Array, start: Array) -> tuple[Array, Array]:
        penalised, free = np.split(start, [self._weights.size])
        z = penalised.reshape(self._weights.shape) * self._weights
        ridge = self._ridge(target, np.linalg.norm(z, axis=1), z, free)
        for _ in range(MAX_STEPS):
            correlations = np.tensordot(ridge.dual[: len(target)], self._groups, 1) / self._lam
            gradient = self._lam / 2 * (1 - (correlations**2).sum(axis=1))
            violations = np.where(ridge.lengths > 0, np.abs(gradient), -gradient)
            if violations.max() <= OPTIMALITY * self._lam:
                break
            better = self._line_search(
                target, ridge, self._newton_point(ridge, correlations), gradient
            )
            if better is None:
                break
            ridge = better
        v = np.concatenate([(ridge.z / self._weights).ravel(), ridge.free])
        return v, ridge.dual[: len(target)]

    def _ridge(self, target: Array, lengths: Array, z: Array, free: Array) -> _Ridge:
        used = lengths > 0
        ridge_weights = np.repeat(np.sqrt(self._lam / lengths[used]), z.shape[1])
        count = len(ridge_weights)
        matrix = np.block(
            [
                [self._groups[:, used].reshape(len(target), count), self._free_matrix],
                [np.diag(ridge_weights), np.zeros((count, len(free)))],
            ]
        )
        sizes = np.concatenate([np.linalg.norm(matrix[:, :count], axis=0), self._free_sizes])
        columns = FreeColumns(matrix, sizes)
        unknowns = np.concatenate([z[used].ravel(), free])
        rest = np.pad(target, (0, count)) - matrix @ unknowns
        found = ActiveSet(matrix[:, :0], columns, self._slack_rows).solve(rest, None, {})
        unknowns = unknowns + found.free_step
        z = np.zeros_like(z)
        z[used] = unknowns[:count].reshape(-1, z.shape[1])
        value = half_square(found.dual) + self._lam * float(lengths.sum()) / 2
        rest = rest - matrix @ found.free_step
        return _Ridge(lengths, z, unknowns[count:], columns, rest, found.dual, value)

    def _newton_point(self, ridge: _Ridge, correlations: Array) -> Array:
        """The minimum over η ≥ 0 of φ's quadratic model, written as least squares."""
        jacobian = np.einsum("mka,ka->mk", self._groups, correlations)
        jacobian = np.pad(jacobian, ((0, len(ridge.rest) - len(jacobian)), (0, 0)))
        penalty = _LengthPenalty(self._lam / 2 * (1 + (correlations**2).sum(axis=1)))
        start = {Block(k): ridge.lengths[k] for k in np.flatnonzero(ridge.lengths).tolist()}
        model = ActiveSet(jacobian, ridge.columns, self._slack_rows)
        return model.solve(ridge.rest + jacobian @ ridge.lengths, penalty, start).blocks

    def _line_search(
        self, target: Array, ridge: _Ridge, goal: Array, gradient: Array
    ) -> _Ridge | None:
        """Halve the step until φ falls enough (Armijo's rule). None if rounding prevents that."""
        predicted = -float(gradient @ (goal - ridge.lengths))
        rounding = ROUNDING * float(np.linalg.norm(target) * np.linalg.norm(ridge.dual))
        step = 1.0
        while predicted > 0 and step >= SHORTEST_STEP:
            lengths = (1 - step) * ridge.lengths + step * goal
            scaling = np.minimum(lengths, ridge.lengths) / np.where(ridge.lengths, ridge.lengths, 1)
            trial = self._ridge(target, lengths, ridge.z * scaling[:, None], ridge.free)
            if trial.value <= ridge.value - 1e-4 * step * predicted + rounding:
                return trial
            step /= 2
        return None
