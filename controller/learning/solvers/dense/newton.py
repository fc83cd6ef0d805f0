"""The fast way to the exact optimum: Newton's method on the augmented Lagrangian.

    minimise ½‖b − A Σ hᵢ blockᵢ‖² + λ Σ hᵢ cost(blockᵢ) + the terms of `limit_terms.py`

over heights h ≥ 0. Unlike `active_set.py`, a step adds and drops many blocks and limits, and it
factorises the normal equations of the blocks in use. That squares their condition number, so it can
fail where the QR factors of `active_set.py` succeed. The residual is updated from step to step, so
further steps remove the rounding of earlier ones.
"""

from contextlib import suppress

import numpy as np
from scipy.linalg import LinAlgError

from sparse_ilc.controller.learning.norms.base import BlockNorm
from sparse_ilc.controller.learning.norms.blocks import Block
from sparse_ilc.controller.learning.solvers.dense.augmented_lagrangian import Constraints, Optimum
from sparse_ilc.controller.learning.solvers.dense.block_table import BlockEffects, BlockTable
from sparse_ilc.controller.learning.solvers.dense.limit_terms import NEAR, ROUNDED, LimitTerms
from sparse_ilc.controller.learning.solvers.dense.newton_step import newton_step
from sparse_ilc.controller.validation import Array

STEPS_PER_UNKNOWN, LEAST_UNKNOWNS = 2, 100
OPTIMALITY = 1e-9  # a block is added if its negative gradient exceeds its weight by this fraction
STATIONARY, ROUNDING = 1e-10, 1e-14  # of a block's weight, and of the terms of its gradient
MAX_IDLE = 4  # steps in a row that change no block and no limit


class Newton:
    """The unknowns beyond `norm.size` are not penalised. Their columns must be independent."""

    def __init__(
        self,
        effects: BlockEffects,
        target: Array,
        constraints: Constraints,
        norm: BlockNorm,
        lam: float,
        start: Array,
        multipliers: Array,
    ) -> None:
        self._effects, self._norm, self._lam, self._penalised = effects, norm, lam, norm.size
        self._table = table = BlockTable(effects)
        heights = norm.decompose(start[: norm.size])
        heights |= {Block(index): start[index] for index in range(norm.size, len(start))}
        self._add(list(heights))
        table.heights[:] = list(heights.values())
        self._residual = target - table.heights @ table.columns
        size = float(np.linalg.norm(target))
        self._limits = LimitTerms(constraints, table.heights @ table.rows, multipliers, size)

    def solve(self) -> tuple[Optimum | None, bool]:
        """The point reached, unless it is far from the limits; and whether it is the optimum."""
        limits, is_optimal = self._limits, False
        with suppress(LinAlgError):
            is_optimal = self._iterate()
        if not (limits.is_within(NEAR) and np.isfinite(self._residual).all()):
            return None, False
        return Optimum(self._table.superposed(), self._residual, limits.multipliers), is_optimal

    def _iterate(self) -> bool:
        table, limits, idle = self._table, self._limits, 0
        before = table.live
        for _ in range(STEPS_PER_UNKNOWN * max(self._effects.matrix.shape[1], LEAST_UNKNOWNS)):
            is_minimum = self._descend()
            idle = idle + 1 if is_minimum and table.live.tobytes() == before.tobytes() else 0
            before = table.live
            if idle > MAX_IDLE:
                return False
            # So close to the limits, new multipliers hardly change the blocks: look for them last.
            is_near = is_minimum and limits.is_within(NEAR)
            if is_near and limits.update():
                idle = 0
            elif violators := self._violators():
                self._add(violators)
            elif is_minimum and not is_near and limits.update():
                idle = 0
            elif is_minimum and self._is_stationary():
                return limits.is_within(ROUNDED)
        return False

    def _descend(self) -> bool:
        """Steps until no height stops one. Whether that is the minimum for these blocks."""
        table, limits = self._table, self._limits
        neg_gradient = table.columns @ self._residual - table.weights
        moved = np.zeros(len(table.heights))
        while True:
            live = table.live
            heights = (table.heights - table.floor)[live]
            step = newton_step(
                table.hessian(limits.active, limits.rho),
                (neg_gradient - table.rows @ limits.multipliers)[live],
                heights,
            )
            live, heights = live[step.moving], heights[step.moving]
            falling = (heights + step.change < 0).nonzero()[0]
            ratios = heights[falling] / -step.change[falling]
            longest = float(ratios.min(initial=1.0))
            change = np.zeros(len(moved))
            change[live] = step.change
            length, same_limits = limits.advance(
                change @ table.rows, step.descent, step.curvature, longest
            )
            change *= length
            moved += change
            np.maximum(table.heights + change, table.floor, out=table.heights)
            if is_stopped := len(falling) and length == longest:
                table.heights[live[falling[ratios.argmin()]]] = 0.0
            table.live = live[(table.heights > table.floor)[live]]
            if not is_stopped:
                self._residual = self._residual - moved @ table.columns
                return same_limits and len(table.live) == len(live)
            neg_gradient -= table.gram @ change

    def _violators(self) -> list[Block]:
        neg_gradient = self._effects.transposed_times(self._residual, self._limits.multipliers)
        found = self._norm.violating(neg_gradient[: self._penalised], self._lam * (1 + OPTIMALITY))
        return [block for block in found if block not in self._table]

    def _add(self, blocks: list[Block]) -> None:
        cost, penalised = self._norm.cost, self._penalised
        costs = [cost(block) if block.first < penalised else 0.0 for block in blocks]
        self._table.add(blocks, self._lam * np.array(costs))

    def _is_stationary(self) -> bool:
        table, multipliers = self._table, self._limits.multipliers
        neg_gradient = table.columns @ self._residual - table.rows @ multipliers - table.weights
        size = np.linalg.norm(self._residual) + np.linalg.norm(multipliers)
        allowed = STATIONARY * table.weights + ROUNDING * size * np.sqrt(table.gram.diagonal())
        return bool((np.abs(neg_gradient) <= allowed)[table.live].all())
