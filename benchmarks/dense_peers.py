"""Familiar tools that need J or JᵀJ as a dense matrix, for one short axis without limits.

Each takes J, D and λ, scaled to unit size, and returns a function from the target to the command.
"""

import warnings
from functools import partial

import cvxpy
import numpy as np
import osqp
from attempts import judged
from runs import timed
from scipy import sparse
from scipy.linalg import toeplitz
from sklearn.linear_model import lars_path_gram


def with_osqp(j, d, lam):
    """On JᵀJ, warm-started, and left to converge."""
    bound, costs = sparse.eye_array(d.shape[0]), np.full(d.shape[0], lam)
    curvature = sparse.block_diag([np.triu(j.T @ j), 0 * bound])
    rows = sparse.block_array([[-d, bound], [d, bound]])
    p, a = (sparse.csc_matrix(matrix.toarray()) for matrix in (curvature, rows))
    solver, sides = osqp.OSQP(), (np.zeros(a.shape[0]), np.full(a.shape[0], np.inf))
    accuracy = {"eps_abs": 1e-7, "eps_rel": 1e-7, "max_iter": 10_000}
    solver.setup(p, np.r_[0 * j[0], costs], a, *sides, verbose=False, **accuracy)

    def solve(target):
        solver.update(q=np.r_[-j.T @ target, costs])
        return solver.solve(raise_error=False).x[: len(j)]

    return solve


def with_cvxpy(j, d, lam):
    x, wanted = cvxpy.Variable(len(j)), cvxpy.Parameter(len(j))
    cost = cvxpy.sum_squares(wanted - j @ x) / 2
    program = cvxpy.Problem(cvxpy.Minimize(cost + lam * cvxpy.norm1(d @ x)))

    def solve(target):
        wanted.value = target
        with warnings.catch_warnings(action="ignore"):  # its accuracy is checked anyway
            program.solve(solver="CLARABEL")
        return x.value

    return solve


def with_lars(j, _, lam):
    """On JᵀJ, formed once. λ is scaled to 1, as its stopping rule has an absolute tolerance."""
    options = {"n_samples": 1, "alpha_min": 1.0, "max_iter": 10 * len(j), "return_path": False}
    path = partial(lars_path_gram, Gram=j.T @ j, method="lasso", **options)
    return lambda target: lam * path(j.T @ target / lam)[2]


DENSE_PEERS = {"LARS": with_lars, "CVXPY": with_cvxpy, "OSQP alone": with_osqp}


def dense_answers(name, problem, trials):
    if name == "LARS" and problem.case.method != "lasso":
        return []
    j = toeplitz(problem.response[:, 0, 0], np.zeros(problem.case.samples))
    d = sparse.vstack([sparse.eye_array(len(j)) if b is None else b for b in problem.penalties])
    unit = np.linalg.norm(problem.instances[0].target)
    solve, answers = DENSE_PEERS[name](j, d.tocsr(), problem.lam / unit), []
    for instance in problem.instances[:trials]:
        x, seconds = timed(solve, instance.target.ravel() / unit)
        answers.append(judged(problem, instance, unit * x, unit * x[:, None], seconds))
    return answers
