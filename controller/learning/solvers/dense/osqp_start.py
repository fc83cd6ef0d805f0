"""The ℓ1 problem as a QP, on which a few OSQP iterations find most of the optimum's support.

    minimise ½ uᵀAᵀA u − bᵀA u + Σ cost · t    subject to    D u − t ≤ 0 ≤ D u + t

OSQP would need thousands of iterations to converge, and would still give no exact zeros. So it is
stopped early, and `active_set.py` continues from the support that its multipliers indicate.

OSQP is the ADMM solver of B. Stellato, G. Banjac, P. Goulart, A. Bemporad and S. Boyd, "OSQP: an
operator splitting solver for quadratic programs" (2020).
"""

from functools import cached_property
from typing import Any

import numpy as np
import osqp
from scipy import sparse

from sparse_ilc.controller.learning.solvers.dense.ctrl_c import solve_without_losing_ctrl_c
from sparse_ilc.controller.learning.weights import compressed
from sparse_ilc.controller.validation import Array, Mask

ITERATIONS, WARM_ITERATIONS = 50, 5
WARM = 0.01  # if the target changes by less than this fraction, the last multipliers nearly hold
RHO = 1e-2  # fixed, because every change costs a new factorisation
INACTIVE = 1e-3  # a multiplier below this fraction of its row's cost counts as zero


class _WithRho(osqp.OSQP):  # type: ignore[misc]
    """`setup` factorises twice if it is given ρ, so ρ joins the settings that it passes on."""

    def update_settings(self, **settings: object) -> None:
        is_setup = "adaptive_rho" in settings
        super().update_settings(**settings, **({"rho": RHO} if is_setup else {}))


class OsqpStart:
    """Set up and factorised once. A, b and D are scaled to unit size, which the fixed ρ needs."""

    def __init__(self, matrix: Array, scale: Array, penalty_matrix: sparse.csr_array) -> None:
        """`scale` makes each unknown dimensionless."""
        self._matrix, self._scale = matrix / scale, scale
        unscaled = penalty_matrix @ sparse.diags_array(1 / scale)
        self._row_sizes = abs(unscaled).max(axis=1).toarray().ravel()
        self._row_sizes[self._row_sizes == 0] = 1.0
        self._d = sparse.diags_array(1 / self._row_sizes) @ unscaled
        self._multipliers: Array = np.zeros((2, self._d.shape[0]))  # as fractions of the costs
        self._target: Array = np.zeros(len(matrix))

    def __getstate__(self) -> dict[str, Any]:
        """OSQP's workspace cannot be copied. A copy sets up its own, which gives equal results."""
        return {name: value for name, value in vars(self).items() if name != "_solver"}

    @cached_property
    def _solver(self) -> osqp.OSQP:
        rows, unknowns = self._d.shape
        slack = sparse.eye_array(rows)
        gram = compressed(np.tril(self._matrix.T @ self._matrix)).T
        gram.resize(unknowns + rows, unknowns + rows)
        solver = _WithRho()
        solver.setup(
            P=_for_osqp(gram),
            q=np.zeros(unknowns + rows),
            A=_for_osqp(sparse.block_array([[-self._d, slack], [self._d, slack]])),
            l=np.zeros(2 * rows),
            u=np.full(2 * rows, np.inf),
            max_iter=ITERATIONS,
            adaptive_rho=False,
            check_termination=0,
            polishing=False,
            verbose=False,
        )
        return solver

    def structure(self, target: Array, costs: Array, guess: Array) -> tuple[Array, Mask]:
        """A point near the optimum, and which rows of D u are not zero there.

        It starts from `guess` and the last multipliers.
        """
        size = float(np.linalg.norm(target)) or 1.0
        warm = np.linalg.norm(target - self._target) < WARM * size
        if (
            iterations := WARM_ITERATIONS if warm else ITERATIONS
        ) != self._solver.settings.max_iter:
            self._solver.update_settings(max_iter=iterations)  # which factorises again
        self._target = target
        costs, start = costs * self._row_sizes / size, guess * self._scale / size
        # Concatenation also makes these contiguous: OSQP misreads strided arrays.
        self._solver.update(q=np.concatenate([-(self._matrix.T @ target) / size, costs]))
        self._solver.warm_start(
            x=np.concatenate([start, np.abs(self._d @ start)]),
            y=(costs * self._multipliers).ravel(),
        )
        result = solve_without_losing_ctrl_c(self._solver)
        # OSQP marks a failure with 2e9 or NaN. The active-set method can start from zero.
        if not (np.abs(np.concatenate([result.x, result.y])) < 1e9).all():
            self._multipliers = np.zeros_like(self._multipliers)
            return np.zeros_like(guess), np.zeros(len(costs), dtype=np.bool_)
        self._multipliers = result.y.reshape(2, -1) / costs
        # Where D u is zero both of a row's constraints are active; elsewhere only one is.
        nonzero = np.abs(self._multipliers).min(axis=0) < INACTIVE
        return result.x[: len(guess)] * size / self._scale, nonzero


def _for_osqp(matrix: sparse.sparray) -> sparse.csc_matrix:
    """OSQP takes only the older matrix class, with 32-bit indices."""
    csc = sparse.csc_array(matrix)
    csc.eliminate_zeros()
    parts = csc.data, csc.indices.astype(np.int32), csc.indptr.astype(np.int32)
    return sparse.csc_matrix(parts, shape=csc.shape)
