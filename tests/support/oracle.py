"""Learning problems written out, and their optima by Clarabel, with none of the learner's code."""

from dataclasses import dataclass, field

import clarabel
import numpy as np
from scipy import sparse
from scipy.linalg import toeplitz

from sparse_ilc import Learner, Model


def lift(h):
    samples, outputs, inputs = h.shape
    matrix = np.zeros((samples * outputs, samples * inputs))
    for i, j in np.ndindex(outputs, inputs):
        matrix[i::outputs, j::inputs] = toeplitz(h[:, i, j], np.zeros(samples))
    return matrix


@dataclass
class Case:
    """½‖b − A x‖² + λ‖D u‖ within limits, and the learner's options that mean the same.

    x is `basis` · u, or u itself. The norm adds up the lengths of `group` rows at a time.
    """

    h: np.ndarray
    options: dict
    weights: dict
    d: np.ndarray
    basis: np.ndarray | None = None
    group: int = 1
    limits: dict = field(default_factory=dict)  # each `(samples, axes)`
    feedback: np.ndarray | None = None  # the controller's impulse response

    def learner(self, **changes):
        options = self.options | self.limits | changes
        if self.feedback is not None:
            options["controller"] = Model.from_impulse_response(self.feedback, 1e-3)
        return Learner(Model.from_impulse_response(self.h, 1e-3), len(self.h), **options)

    def least_squares(self, f, e):
        j, w = lift(self.h), self.weights
        a = np.vstack([w["w_e"] @ j, w["w_f"], w["w_df"]])
        error, command = e.ravel(), f.ravel()
        b = np.r_[w["w_e"] @ (error + j @ command), np.zeros(len(w["w_f"])), w["w_df"] @ command]
        return a, b

    def limited(self, name, f, e):
        """The signal that the limit `name` bounds, as matrix · x + offset."""
        j, identity = lift(self.h), np.eye(f.size)
        unhelped = e.ravel() + j @ f.ravel()
        if name == "error_limit":
            return -j, unhelped
        if name == "effort_limit":
            return identity - lift(self.feedback) @ j, lift(self.feedback) @ unhelped
        return identity - np.eye(f.size, k=-f.shape[1]) * (name == "rate_limit"), 0 * f.ravel()

    def usage(self, f, e, x):
        """For each limit, the largest share of it that `x` uses."""
        signals = {name: self.limited(name, f, e) for name in self.limits}
        return {
            name: (np.abs(matrix @ x.ravel() + offset) / self.limits[name].ravel()).max()
            for name, (matrix, offset) in signals.items()
        }

    def command(self, u):
        return u.ravel() if self.basis is None else self.basis @ u

    def terms(self, u):
        return np.linalg.norm((self.d @ u.ravel()).reshape(-1, self.group), axis=1)

    def objective(self, f, e, lam, u):
        a, b = self.least_squares(f, e)
        return np.sum((b - a @ self.command(u)) ** 2) / 2 + lam * self.terms(u).sum()

    def optimum(self, f, e, lam, tau=None):
        """Clarabel's u, or None if there is none.

        With `tau` it minimises the norm alone, while ½‖b − A x‖² ≤ tau.
        """
        a, b = self.least_squares(f, e)
        basis = np.eye(f.size) if self.basis is None else self.basis
        size = np.linalg.norm(b)
        unit = size / np.linalg.norm(a @ basis, 2)
        d = unit * (self.d if lam else self.d[:0])
        (m, n), k = (len(a), basis.shape[1]), len(d) // self.group
        lengths = np.abs(d).reshape(k, self.group * n).max(axis=1, initial=1e-300)

        # Variables: u, the residual, and a bound on each term. Cones hold bound − rows · variables.
        blocks = []

        def add(cones, bound, on_u=None, on_residual=None, on_terms=None):
            parts = zip((on_u, on_residual, on_terms), (n, m, k), strict=True)
            rows = [np.zeros((len(bound), w)) if part is None else part for part, w in parts]
            blocks.append((cones, bound, sparse.csc_matrix(np.hstack(rows))))

        add([clarabel.ZeroConeT(m)], b / size, a @ basis * unit / size, np.eye(m))
        for name, limit in self.limits.items():
            matrix, offset = self.limited(name, f, e)
            finite = np.isfinite(limit.ravel())
            rows = (matrix @ basis * unit / limit.reshape(-1, 1))[finite]
            shares = (offset / limit.ravel())[finite]
            cones = [clarabel.NonnegativeConeT(2 * len(rows))]
            add(cones, np.r_[1 - shares, 1 + shares], np.vstack([rows, -rows]))
        grouped = d.reshape(k, self.group, n) / lengths[:, None, None]
        on_u = np.pad(grouped, ((0, 0), (1, 0), (0, 0))).reshape(-1, n)
        on_terms = -np.kron(np.eye(k), np.eye(self.group + 1, 1))
        add([clarabel.SecondOrderConeT(self.group + 1)] * k, 0 * on_u[:, 0], on_u, None, on_terms)
        costs = lam * lengths / size**2
        if tau is not None:
            radius = np.sqrt(2 * tau) / size
            add(
                [clarabel.SecondOrderConeT(m + 1)],
                np.eye(m + 1)[0],
                None,
                np.eye(m + 1, m, -1) / radius,
            )
            costs = lengths / lengths.max()

        cones, bounds, rows = zip(*blocks, strict=True)
        curvature = np.r_[np.zeros(n), np.full(m, 1.0 * (tau is None)), np.zeros(k)]
        best = _solve(
            sparse.diags(curvature, format="csc"),
            np.r_[np.zeros(n + m), costs],
            sparse.vstack(rows, format="csc"),
            np.concatenate(bounds),
            [cone for some in cones for cone in some],
        )
        return None if best is None else best[:n] * unit


def _solve(*problem):
    """The problem is scaled already. Where Clarabel stalls, it tries again with other settings."""
    for equilibrate, step in ((False, 0.99), (True, 0.99), (False, 0.7)):
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_step_fraction = False, step
        settings.equilibrate_enable = equilibrate
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-13
        settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = 1e-10
        solution = clarabel.DefaultSolver(*problem, settings).solve()
        if "Infeasible" in str(solution.status):
            return None
        if "Solved" in str(solution.status):
            break
    return np.array(solution.x)
