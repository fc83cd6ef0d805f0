"""Other solvers on the learner's problem, ½‖target − J x‖² + λ‖D x‖₁, scaled to unit size.

Each is set up once and is handed the target, which the learner has to work out for itself.
`FORMS` lists the ways to run each, from its loosest tolerance to its tightest; `race.py` keeps the
fastest that is accurate.
"""

import warnings
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product

import clarabel
import cvxpy
import numpy as np
import osqp
import piqp
from runs import convolved
from scipy import sparse
from scipy.linalg import cdf2rdf, matrix_balance, toeplitz
from sklearn.linear_model import lars_path_gram


@dataclass
class Problem:
    matrices: tuple
    response: np.ndarray
    method: str
    lam: float

    @property
    def axes(self):
        return self.response.shape[2]

    @cached_property
    def d(self):
        each = sparse.eye_array(len(self.response) * self.axes)
        jumps = each - sparse.eye_array(each.shape[0], k=-self.axes)
        rows = {"lasso": [each], "fused": [jumps], "sparse-fused": [jumps, each]}[self.method]
        return sparse.vstack(rows, format="csr")

    @cached_property
    def lifted(self):
        return toeplitz(self.response[:, 0, 0], np.zeros(len(self.response)))

    def objective(self, target, x):
        residual = target - convolved(self.response, x.reshape(-1, self.axes))
        return np.sum(residual**2) / 2 + self.lam * np.abs(self.d @ x.ravel()).sum()


def _modal(a, b, c):
    """Block-diagonal, with each mode as easy to reach as to see."""
    a, (scale, _) = matrix_balance(a, permute=False, separate=True)
    poles, vectors = np.linalg.eig(a)
    reach = np.linalg.norm(np.linalg.solve(vectors, b / scale[:, None]), axis=1)
    sight = np.linalg.norm(c * scale @ vectors, axis=0)
    a, vectors = cdf2rdf(poles, vectors * np.sqrt((reach + 1e-12) / (sight + 1e-12)))
    return a, np.linalg.solve(vectors, b / scale[:, None]), c * scale @ vectors


class StagedQP:
    """Each sample has modal states, a residual, a command, and bounds on the terms of D x.

    With `split`, a term is the difference of two positive parts; else one bound lies above it.
    """

    def __init__(self, problem, split):
        (a, b, c), samples, axes = (
            _modal(*problem.matrices[:3]),
            len(problem.response),
            problem.axes,
        )
        kinds = problem.d.shape[0] // (samples * axes)
        parts_only = split and problem.method != "fused"  # the command is its two parts
        widths = [len(a), axes, axes * (not parts_only), *[axes] * kinds * (1 + split)]
        picks = np.split(np.eye(sum(widths)), np.cumsum(widths)[:-1])

        def each(block, lag=0):
            return sparse.kron(sparse.eye_array(samples, k=-lag), sparse.csr_array(block), "csr")

        state, residual, command, *bounds = picks
        command = bounds[-2] - bounds[-1] if parts_only else command
        self.command, self.values = each(command), samples * axes
        rows = [each(residual + c @ state), each(state) - each(a @ state + b @ command, 1)]
        terms, self.bounded = problem.d @ self.command, sparse.vstack([*map(each, bounds)])
        if split:
            parts = [each(up - down) for up, down in zip(bounds[::2], bounds[1::2], strict=True)]
            ties = terms - sparse.vstack(parts, format="csr")
            rows.append(ties[: ties.shape[0] - parts_only * self.values])
        self.equalities = sparse.csc_matrix(sparse.vstack(rows))
        sides = [-self.bounded] if split else [terms - self.bounded, -terms - self.bounded]
        self.inequalities = sparse.csc_matrix(sparse.vstack(sides))
        self.curvature = sparse.csc_matrix(each(residual.T @ residual))
        self.costs = problem.lam * self.bounded.sum(axis=0)

    def right_side(self, target, extra=0):
        return np.pad(target.ravel(), (0, self.equalities.shape[0] - self.values + extra))


def with_clarabel(problem, tolerance, split, factors, refine):
    qp, settings = StagedQP(problem, split), clarabel.DefaultSettings()
    settings.verbose, settings.presolve_enable, settings.max_threads = False, False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    settings.direct_solve_method, settings.iterative_refinement_enable = factors, refine
    equal, unequal = qp.equalities.shape[0], qp.inequalities.shape[0]
    rows = sparse.vstack([qp.equalities, qp.inequalities], format="csc")
    cones = [clarabel.ZeroConeT(equal), clarabel.NonnegativeConeT(unequal)]
    zeros = np.zeros(equal + unequal)
    solver = clarabel.DefaultSolver(qp.curvature, qp.costs, rows, zeros, cones, settings)

    def solve(target):
        solver.update(b=qp.right_side(target, unequal))
        return qp.command @ np.array(solver.solve().x)

    return solve


def with_piqp(problem, tolerance, split, factors):
    qp, solver = StagedQP(problem, split), piqp.SparseSolver()
    settings = solver.settings
    settings.kkt_solver = getattr(piqp.KKTSolver, factors)
    settings.eps_abs = settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = tolerance
    rest = (
        {"x_l": np.where(qp.costs > 0, 0.0, -np.inf)}
        if split
        else {"G": qp.inequalities, "h_u": np.zeros(qp.inequalities.shape[0])}
    )
    solver.setup(qp.curvature, qp.costs, qp.equalities, np.zeros(qp.equalities.shape[0]), **rest)

    def solve(target):
        solver.update(b=qp.right_side(target))
        solver.solve()
        return qp.command @ solver.result.x

    return solve


def with_osqp(problem, tolerance):
    """On JᵀJ, warm-started, and left to converge."""
    j, d = problem.lifted, problem.d
    bound, costs = sparse.eye_array(d.shape[0]), np.full(d.shape[0], problem.lam)
    curvature = sparse.block_diag([np.triu(j.T @ j), 0 * bound])
    rows = sparse.block_array([[-d, bound], [d, bound]])
    p, a = (sparse.csc_matrix(matrix.toarray()) for matrix in (curvature, rows))
    solver, sides = osqp.OSQP(), (np.zeros(a.shape[0]), np.full(a.shape[0], np.inf))
    accuracy = {"eps_abs": tolerance, "eps_rel": tolerance, "max_iter": 10_000}
    solver.setup(p, np.r_[0 * j[0], costs], a, *sides, verbose=False, **accuracy)

    def solve(target):
        solver.update(q=np.r_[-j.T @ target.ravel(), costs])
        return solver.solve(raise_error=False).x[: len(j)]

    return solve


def with_cvxpy(problem, solver):
    x, wanted = cvxpy.Variable(len(problem.lifted)), cvxpy.Parameter(len(problem.lifted))
    cost = cvxpy.sum_squares(wanted - problem.lifted @ x) / 2
    program = cvxpy.Problem(cvxpy.Minimize(cost + problem.lam * cvxpy.norm1(problem.d @ x)))

    def solve(target):
        wanted.value = target.ravel()
        with warnings.catch_warnings(action="ignore"):  # its accuracy is checked anyway
            program.solve(solver=solver)
        return x.value

    return solve


def with_lars(problem):
    """On JᵀJ, formed once. λ is scaled to 1, as its stopping rule has an absolute tolerance."""
    j = problem.lifted
    options = {"n_samples": 1, "alpha_min": 1.0, "max_iter": 10 * len(j), "return_path": False}
    path = partial(lars_path_gram, Gram=j.T @ j, method="lasso", **options)
    return lambda target: problem.lam * path(j.T @ target.ravel() / problem.lam)[2]


def _forms(make, tolerances, **choices):
    forms = [dict(zip(choices, values, strict=True)) for values in product(*choices.values())]
    steps = [{"tolerance": tolerance} for tolerance in tolerances] or [{}]
    return [[partial(make, **form, **step) for step in steps] for form in forms]


_EITHER = (True, False)
_TOLERANCES = (1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10)
_PIQP_FACTORS = ("sparse_multistage", "sparse_ldlt", "sparse_ldlt_cond")
FORMS = {
    "PIQP": _forms(with_piqp, _TOLERANCES, split=_EITHER, factors=_PIQP_FACTORS),
    "Clarabel": _forms(
        with_clarabel, _TOLERANCES, refine=(False, True), split=_EITHER, factors=("faer", "qdldl")
    ),
    "OSQP alone": _forms(with_osqp, _TOLERANCES[:3]),
    "CVXPY": _forms(with_cvxpy, (), solver=(None, "CLARABEL")),
    "LARS": _forms(with_lars, ()),
}
