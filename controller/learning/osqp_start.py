"""The ℓ1 problem as a QP for OSQP, whose short run finds most of the optimum's structure.

    minimise ½ xᵀAᵀA x − bᵀA x + λ Σ t    subject to    D x − t ≤ 0 ≤ D x + t

Run to convergence, OSQP takes thousands of iterations and still leaves no exact zero; so it is
stopped early, and `active_set` finishes from the structure that its multipliers show.
"""

import signal
from typing import Any

import numpy as np
import osqp
from scipy import sparse

from sparse_ilc.controller.learning.arguments import Array
from sparse_ilc.controller.learning.blocks import Block
from sparse_ilc.controller.learning.penalties.base import Penalty

ITERATIONS = 100
RHO = 1e-2  # fixed, because every change costs a new factorisation
LET_GO = 1e-3  # a multiplier below this share of λ counts as zero


class OsqpStart:
    """Set up and factorised once. A and b must be of unit size, or its tolerances mean nothing."""

    def __init__(self, matrix: Array, penalty: Penalty) -> None:
        self._matrix, self._penalty = matrix, penalty
        rows, unknowns = penalty.matrix.shape
        slack = sparse.eye_array(rows)
        hessian = sparse.block_diag([np.triu(matrix.T @ matrix), sparse.csc_array((rows, rows))])
        constraints = sparse.block_array([[-penalty.matrix, slack], [penalty.matrix, slack]])
        self._solver = osqp.OSQP()
        self._solver.setup(
            P=_for_osqp(hessian),
            q=np.zeros(unknowns + rows),
            A=_for_osqp(constraints),
            l=np.zeros(2 * rows),
            u=np.full(2 * rows, np.inf),
            max_iter=ITERATIONS,
            rho=RHO,
            adaptive_rho=False,
            eps_abs=1e-9,
            eps_rel=1e-9,
            polishing=False,
            verbose=False,
        )
        self._multipliers: Array = np.zeros(2 * rows)

    def structure(self, target: Array, lam: float, guess: Array) -> dict[Block, float]:
        """Blocks and heights near the optimum, from a start at `guess` and the last multipliers."""
        penalty = self._penalty
        rows, unknowns = penalty.matrix.shape
        # Concatenation also makes these contiguous: OSQP misreads strided arrays.
        self._solver.update(q=np.concatenate([-(self._matrix.T @ target), np.full(rows, lam)]))
        self._solver.warm_start(
            x=np.concatenate([guess, np.abs(penalty.matrix @ guess)]), y=lam * self._multipliers
        )
        result = _solve_without_losing_ctrl_c(self._solver)
        # OSQP marks a failure with 2e9 or NaN. The finish needs no start, so it is given none.
        if not (np.abs(np.concatenate([result.x, result.y])) < 1e9).all():
            self._multipliers = np.zeros(2 * rows)
            return {}
        self._multipliers = result.y / lam
        # Where D x is zero both of a row's constraints hold it; elsewhere one has let go.
        live = np.abs(self._multipliers).reshape(2, rows).min(axis=0) < LET_GO
        return penalty.decompose(
            result.x[:unknowns].reshape(-1, penalty.axes), live.reshape(-1, penalty.axes)
        )


def _solve_without_losing_ctrl_c(solver: osqp.OSQP) -> Any:
    """While it solves, OSQP takes SIGINT for itself, and the program would never hear of it."""
    mask = getattr(signal, "pthread_sigmask", lambda *_: ())  # Windows has no signal masks
    before = mask(signal.SIG_BLOCK, ())
    try:
        mask(signal.SIG_BLOCK, {signal.SIGINT})
        result = solver.solve(raise_error=False)
    finally:
        mask(signal.SIG_SETMASK, before)
    if result.info.status_val == osqp.SolverStatus.OSQP_SIGINT:  # it came in on another thread
        signal.raise_signal(signal.SIGINT)
    return result


def _for_osqp(matrix: sparse.sparray) -> sparse.csc_matrix:
    """OSQP takes only the older matrix class, with 32-bit indices."""
    csc = sparse.csc_array(matrix)
    csc.eliminate_zeros()
    parts = csc.data, csc.indices.astype(np.int32), csc.indptr.astype(np.int32)
    return sparse.csc_matrix(parts, shape=csc.shape)
