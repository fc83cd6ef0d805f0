"""The general solvers, and the forms in which each can take a `Program`.

A peer is called with a program and the first update's data, and returns `set_up`. That returns
`solve`, from an update's data to the program's variables and whether the solver converged. Only
those two are timed.
"""

from itertools import product
from typing import NamedTuple

import clarabel
import numpy as np
import piqp
from scipy import sparse

TOLERANCES = (1e-5, 1e-6, 1e-7, 1e-8, 1e-9)
MAX_ITERATIONS = 100  # PIQP's default of 250 only prolongs a stall


class Form(NamedTuple):
    peer: str
    split: bool
    factors: str
    refine: bool = False
    tolerance: float = 1e-6

    def __str__(self):
        words = self.peer, self.factors, "split" * self.split, "refined" * self.refine
        return " ".join([*filter(None, words), f"{self.tolerance:.0e}"])


def forms_for(problem):
    """Without Clarabel's iterative refinement, which is slower and is the last resort."""
    splits = (True, False) if problem.lam and not problem.is_grouped else (False,)
    is_staged = problem.case.method not in ("wavelet", "basis")
    factors = ["sparse_multistage"] * is_staged + ["sparse_ldlt_cond", "sparse_ldlt"]
    forms = [] if problem.is_grouped else list(product(["PIQP"], splits, factors))
    forms += product(["Clarabel"], splits, ("faer", "qdldl"))
    return [Form(*form) for form in forms]


def with_clarabel(program, first, form):
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.presolve_enable, settings.max_threads = False, False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = form.tolerance
    settings.direct_solve_method, settings.iterative_refinement_enable = form.factors, form.refine
    unequal = sparse.vstack([program.limited, -program.limited, -program.positive])
    rows = sparse.vstack([program.equalities, unequal, -program.cones], format="csc")
    width = program.problem.case.axes + 1
    cones = [
        clarabel.ZeroConeT(program.equalities.shape[0]),
        clarabel.NonnegativeConeT(unequal.shape[0]),
        *[clarabel.SecondOrderConeT(width)] * (program.cones.shape[0] // width),
    ]
    zeros = np.zeros(program.positive.shape[0] + program.cones.shape[0])

    def sides(data):
        return np.concatenate([data.right_side, data.upper, -data.lower, zeros])

    def set_up():
        matrices = program.curvature, first.costs, rows, sides(first)
        solver = clarabel.DefaultSolver(*matrices, cones, settings)

        def solve(data):
            if data is not first:
                solver.update(q=data.costs, b=sides(data))
            solution = solver.solve()
            return solution.x, "Solved" in str(solution.status)

        return solve

    return set_up


def with_piqp(program, first, form):
    """A row that picks one variable becomes a bound on it, which PIQP handles faster."""
    rows = sparse.vstack([program.limited, program.positive], format="csr")
    is_bound = (np.diff(rows.indptr) == 1) & (rows.sum(axis=1).A1 == 1)
    bounded, general = rows[is_bound].indices, rows[~is_bound].tocsc()
    zeros = np.zeros(program.positive.shape[0])

    def vectors(data):
        lower, upper = np.append(data.lower, zeros), np.append(data.upper, zeros + np.inf)
        x_l, x_u = np.full(rows.shape[1], -np.inf), np.full(rows.shape[1], np.inf)
        x_l[bounded], x_u[bounded] = lower[is_bound], upper[is_bound]
        sides = {"h_l": lower[~is_bound], "h_u": upper[~is_bound], "x_l": x_l, "x_u": x_u}
        return {"c": data.costs, "b": data.right_side, **sides}

    def set_up():
        solver = piqp.SparseSolver()
        settings = solver.settings
        settings.kkt_solver = getattr(piqp.KKTSolver, form.factors)
        settings.eps_abs, settings.max_iter = form.tolerance, MAX_ITERATIONS
        settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = form.tolerance
        solver.setup(P=program.curvature, A=program.equalities, G=general, **vectors(first))

        def solve(data):
            if data is not first:
                solver.update(**vectors(data))
            status = solver.solve()
            return solver.result.x, status == piqp.PIQP_SOLVED

        return solve

    return set_up


PEERS = {"PIQP": with_piqp, "Clarabel": with_clarabel}
