"""The ℓ1 problem as a QP, on which a few OSQP iterations find most of the optimum's support.

    minimise ½ uᵀAᵀA u − bᵀA u + Σ cost · t
    subject to    D u − t ≤ 0 ≤ D u + t    and the limits    |G u − centre| ≤ size

OSQP would need thousands of iterations to converge, and would still give no exact zeros. So it is
stopped early, and `newton.py` continues from the support and the active limits that its
multipliers indicate.

OSQP is the ADMM solver of B. Stellato, G. Banjac, P. Goulart, A. Bemporad and S. Boyd, "OSQP: an
operator splitting solver for quadratic programs" (2020).
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import osqp
from scipy import sparse

from sparse_ilc.controller.learning.solvers.dense.ctrl_c import solve_without_losing_ctrl_c
from sparse_ilc.controller.learning.solvers.dense.least_squares import scaled_gram
from sparse_ilc.controller.learning.weights import compressed
from sparse_ilc.controller.validation import Array, Mask

ITERATIONS = 25
RELAXATION = 1.8
RHO = 1e-2  # fixed, because every change costs a new factorisation
LIMIT_WEIGHT = 30.0  # a limit's multiplier can be far larger than a cost, and needs a larger ρ
INACTIVE = 1e-3  # a multiplier below this fraction of its row's cost counts as zero
ROUNDING = 1e-10  # and so does a limit's, below this fraction of the largest multiplier


class _WithRho(osqp.OSQP):  # type: ignore[misc]
    """`setup` factorises twice if it is given ρ, so ρ joins the settings that it passes on."""

    def update_settings(self, **settings: object) -> None:
        is_setup = "adaptive_rho" in settings
        super().update_settings(**settings, **({"rho": RHO} if is_setup else {}))


class Structure(NamedTuple):
    near: Array  # a point near the optimum
    nonzero: Mask  # the rows of D u that are not zero there
    multipliers: Array  # of the limits; zero where one is not active


class OsqpStart:
    """Set up and factorised once. A, b and D are scaled to unit size, which the fixed ρ needs."""

    def __init__(
        self, matrix: Array, scale: Array, penalty_matrix: sparse.csr_array, limit_rows: Array
    ) -> None:
        """`scale` makes each unknown dimensionless, and gives G rows of about unit length."""
        self._matrix, self._scale, self._limit_rows = matrix, scale, limit_rows
        unscaled = penalty_matrix @ sparse.diags_array(1 / scale)
        self._row_sizes = abs(unscaled).max(axis=1).toarray().ravel()
        self._row_sizes[self._row_sizes == 0] = 1.0
        self._d = sparse.diags_array(1 / self._row_sizes) @ unscaled
        self._multipliers: Array = np.zeros((2, self._d.shape[0]))  # as fractions of the costs

    def __getstate__(self) -> dict[str, Any]:
        """OSQP's workspace cannot be copied. A copy sets up its own, which gives equal results."""
        return {name: value for name, value in vars(self).items() if name != "_solver"}

    @cached_property
    def _solver(self) -> osqp.OSQP:
        rows, unknowns = self._d.shape
        slack = sparse.eye_array(rows)
        gram = compressed(np.tril(scaled_gram(self._matrix, self._scale))).T
        gram.resize(unknowns + rows, unknowns + rows)
        limits = compressed(self._limit_rows.T).T
        limits.data *= np.repeat(LIMIT_WEIGHT / self._scale, np.diff(limits.indptr))
        on_unknowns = sparse.vstack([-self._d.tocsc(), self._d.tocsc(), limits], format="csc")
        on_slacks = sparse.vstack([slack, slack], format="csc")
        on_slacks.resize(on_unknowns.shape[0], rows)
        constraints = sparse.hstack([on_unknowns, on_slacks], format="csc")
        # OSQP picks a row's ρ by whether it has no bound, or two equal ones.
        lower, upper = self._bounds(-np.ones(limits.shape[0]), np.ones(limits.shape[0]))
        solver = _WithRho()
        solver.setup(
            P=_for_osqp(gram),
            q=np.zeros(unknowns + rows),
            A=_for_osqp(constraints),
            l=lower,
            u=upper,
            alpha=RELAXATION,
            scaling=0,  # it is scaled already
            max_iter=ITERATIONS,
            adaptive_rho=False,
            check_termination=0,
            polishing=False,
            verbose=False,
        )
        return solver

    def structure(
        self,
        target: Array,
        costs: Array,
        guess: Array,
        centre: Array,
        sizes: Array,
        on_limits: Array,
    ) -> Structure:
        """It starts from `guess`, the limits' multipliers `on_limits`, and its own last others."""
        size, solver = float(np.linalg.norm(target)) or 1.0, self._solver
        costs, start = costs * self._row_sizes / size, guess * self._scale / size
        # Concatenation also makes these contiguous: OSQP misreads strided arrays.
        solver.update(q=np.concatenate([-(target @ self._matrix) / self._scale / size, costs]))
        if len(centre):
            centre, sizes = LIMIT_WEIGHT / size * centre, LIMIT_WEIGHT / size * sizes
            lower, upper = self._bounds(centre - sizes, centre + sizes)
            solver.update(l=lower, u=upper)
        solver.warm_start(
            x=np.concatenate([start, np.abs(self._d @ start)]),
            y=np.append(costs * self._multipliers, on_limits / LIMIT_WEIGHT / size),
        )
        result = solve_without_losing_ctrl_c(solver)
        # OSQP marks a failure with 2e9 or NaN. The exact methods can start from zero.
        if not (np.abs(np.concatenate([result.x, result.y])) < 1e9).all():
            self._multipliers = np.zeros_like(self._multipliers)
            nothing = np.zeros(len(costs), dtype=np.bool_)
            return Structure(np.zeros_like(guess), nothing, np.zeros_like(on_limits))
        on_terms, on_limits = np.split(result.y, [2 * len(costs)])
        self._multipliers = on_terms.reshape(2, -1) / costs
        is_active = np.abs(on_limits) > ROUNDING * np.abs(result.y).max()
        return Structure(
            result.x[: len(guess)] * size / self._scale,
            # Where D u is zero both of a row's constraints are active; elsewhere only one is.
            np.abs(self._multipliers).min(axis=0) < INACTIVE,
            on_limits * is_active * LIMIT_WEIGHT * size,
        )

    def _bounds(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Of all constraints, from those of the limits."""
        zeros = np.zeros(self._multipliers.size)
        return np.append(zeros, lower), np.append(zeros + np.inf, upper)


def _for_osqp(matrix: sparse.sparray) -> sparse.csc_matrix:
    """OSQP takes only the older matrix class, with 32-bit indices."""
    csc = sparse.csc_array(matrix)
    csc.eliminate_zeros()
    parts = csc.data, csc.indices.astype(np.int32), csc.indptr.astype(np.int32)
    return sparse.csc_matrix(parts, shape=csc.shape)
