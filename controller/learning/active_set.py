"""The exact finish of an ℓ1 problem, by Lawson and Hanson's method over a penalty's blocks.

    minimise ½‖b − A Σ hᵢ blockᵢ‖² + λ Σ hᵢ cost(blockᵢ)    over heights h ≥ 0

Minimise over the working set, dropping each block whose height reaches zero; then admit the block
that the residual pulls on hardest. The objective falls in every round, so no set comes twice.
"""

import numpy as np
from scipy.linalg import qr, qr_delete, solve_triangular

from sparse_ilc.controller.learning.arguments import Array
from sparse_ilc.controller.learning.blocks import Block, block_matrix, superpose
from sparse_ilc.controller.learning.penalties.base import Penalty

OPTIMALITY = 1e-10  # a block is admitted if its pull exceeds λ by this share
DEPENDENT = 1e-13  # a column with no more than this share outside the others' span lies inside it
NEGLIGIBLE = 1e-14  # a block that moves the residual less than this is rounding, and is dropped
ROUNDS_PER_UNKNOWN = 50


def finish(
    matrix: Array, target: Array, penalty: Penalty, lam: float, start: dict[Block, float]
) -> tuple[Array, Array]:
    """The optimal command, flattened, and a dual point for its certificate. ‖target‖ is 1.

    If rounding stops progress early, the point reached is returned for the certificate to judge.
    """
    working = _WorkingSet(matrix, target, penalty, lam, start)
    dual = working.minimise()
    for _ in range(ROUNDS_PER_UNKNOWN * matrix.shape[1]):
        block, pull = penalty.strongest_block((matrix.T @ dual).reshape(working.shape))
        if pull <= lam * (1 + OPTIMALITY) or block in working.blocks:
            break
        working.admit(block)
        dual = working.minimise()
        if block not in working.blocks:
            break
    return superpose(working.blocks, working.heights, working.shape), dual


class _WorkingSet:
    """Blocks with positive heights whose columns A·block are independent, and equal Q R."""

    def __init__(
        self, matrix: Array, target: Array, penalty: Penalty, lam: float, start: dict[Block, float]
    ) -> None:
        self._matrix, self._target, self._penalty, self._lam = matrix, target, penalty, lam
        self.shape = penalty.samples, penalty.axes
        candidates = [block for block, height in start.items() if height > 0]
        self._q: Array = np.zeros((len(matrix), 0))
        self._r: Array = np.zeros((0, 0))
        self.blocks: list[Block] = []
        if candidates:
            q, r, order = qr(self._columns(candidates), mode="economic", pivoting=True)
            rank = int(np.count_nonzero(np.abs(np.diag(r)) > 1e3 * DEPENDENT * abs(r[0, 0])))
            self._q, self._r = q[:, :rank], r[:rank, :rank]
            self.blocks = [candidates[index] for index in order[:rank]]
        self.heights: Array = np.array([start[block] for block in self.blocks])
        self._charges: Array = lam * np.array([penalty.cost(block) for block in self.blocks])

    def minimise(self) -> Array:
        """Go to the minimum over these blocks, and return the residual there.

        It is found by projection, so it stays accurate when it is far smaller than the target.
        """
        refined = False
        while self.blocks:
            residual = self._target - self._q @ (self._r @ self.heights)
            surplus = self._q.T @ residual - self._solve(self._charges, transposed=True)
            step = self._solve(surplus)
            if (self.heights + step <= 0).any():
                self._advance_until_one_vanishes(step)
                continue
            self.heights = self.heights + step
            effects = self.heights * np.linalg.norm(self._r, axis=0)
            if effects.min() <= NEGLIGIBLE:
                self._drop(int(np.argmin(effects)))
            elif refined or np.linalg.norm(surplus) <= 1:
                return residual - self._q @ surplus
            else:  # a step from far away leaves rounding of its own size, so take another
                refined = True
        return self._target

    def admit(self, block: Block) -> None:
        column = self._columns([block])[:, 0]
        inside, outside = self._split(column)
        height = 0.0
        if np.linalg.norm(outside) <= DEPENDENT * np.linalg.norm(column):
            # The others can do this block's work, but at a higher cost: trade one of them for it.
            trade = -self._solve(inside)
            if not (trade < 0).any():
                return
            height = self._advance_until_one_vanishes(trade)
            inside, outside = self._split(column)
        length = np.linalg.norm(outside)
        self._q = np.column_stack([self._q, outside / length])
        self._r = np.block([[self._r, inside[:, None]], [np.zeros(len(inside)), length]])
        self.blocks.append(block)
        self.heights = np.append(self.heights, height)
        self._charges = np.append(self._charges, self._lam * self._penalty.cost(block))

    def _advance_until_one_vanishes(self, direction: Array) -> float:
        room = np.full(len(direction), np.inf)
        np.divide(self.heights, -direction, out=room, where=direction < 0)
        room[(self.heights == 0) & (direction == 0)] = 0.0
        first = int(np.argmin(room))
        self.heights = np.maximum(self.heights + room[first] * direction, 0.0)
        self._drop(first)
        return float(room[first])

    def _drop(self, index: int) -> None:
        del self.blocks[index]
        self.heights = np.delete(self.heights, index)
        self._charges = np.delete(self._charges, index)
        q, r = qr_delete(self._q, self._r, index, which="col", check_finite=False)
        self._q, self._r = (
            q[:, : len(self.blocks)],
            r[: len(self.blocks)],
        )  # a square Q stays square

    def _split(self, column: Array) -> tuple[Array, Array]:
        """Coordinates in Q, and the remainder; a second pass keeps Q orthogonal."""
        inside = self._q.T @ column
        outside = column - self._q @ inside
        leftover = self._q.T @ outside
        return inside + leftover, outside - self._q @ leftover

    def _columns(self, blocks: list[Block]) -> Array:
        return self._matrix @ block_matrix(blocks, self.shape)

    def _solve(self, vector: Array, *, transposed: bool = False) -> Array:
        solution: Array = solve_triangular(self._r, vector, int(transposed), check_finite=False)
        return solution
