"""Bounds on how far a command's objective lies above the optimum.

They are computed from the user's own problem and the finished command, and trust no solver.
"""

from dataclasses import dataclass

import numpy as np

from sparse_ilc.controller.learning.arguments import Array
from sparse_ilc.controller.learning.criterion import Problem
from sparse_ilc.controller.learning.penalties.base import Penalty

TOLERANCE = 1e-6


class UncertifiedError(RuntimeError):
    """No command could be shown to be within 1e-6 of the optimal objective."""


@dataclass(frozen=True, eq=False)
class Certified:
    x: Array
    objective: float
    gap: float


def certify_penalised(
    problem: Problem, penalty: Penalty, lam: float, x: Array, dual: Array
) -> Certified:
    """By duality: any ν with Aᵀν inside the dual ball of radius λ bounds the optimum from below.

    For P(x) = ½‖r‖² + λ‖D x‖₁ and r = b − A x, that bound lies below P(x) by
    ½‖r − ν‖² + λ‖D x‖₁ − xᵀAᵀν. `dual` is shrunk into the ball first.
    """
    criterion = problem.criterion
    residual = problem.residual(x)
    pull = criterion.matrix.T @ dual
    _, reach = penalty.strongest_block(pull.reshape(-1, criterion.axes))
    shrink = lam / max(lam, reach)
    charge = lam * float(np.abs(penalty.matrix @ x).sum())
    objective = _half_square(residual) + charge
    excess = _half_square(residual - shrink * dual) + charge - shrink * float(pull @ x)
    return _checked(x, objective, excess, objective - excess, "raise lam or lam_relative, or w_df")


def certify_least_squares(problem: Problem, x: Array, reachable: Array) -> Certified:
    """The excess is the part of the residual in `reachable`, an orthonormal basis of A's range."""
    residual = problem.residual(x)
    objective = _half_square(residual)
    excess = _half_square(reachable.T @ residual)
    # An optimum of zero has no relative gap: there, an excess within rounding passes.
    size = float(np.linalg.norm(problem.target()) + np.linalg.norm(problem.weighted_error))
    terms = problem.criterion.column_norms * (np.abs(x) + np.abs(problem.previous))
    rounding = 8 * float(np.finfo(float).eps) * (size + float(np.linalg.norm(terms)))
    floor = min(rounding**2 / TOLERANCE, size**2) / 2
    return _checked(x, objective, excess, max(objective - excess, floor), "raise w_df or w_f")


def _checked(x: Array, objective: float, excess: float, optimum: float, mend: str) -> Certified:
    if not (np.isfinite(x).all() and np.isfinite([objective, excess]).all()):
        raise UncertifiedError(
            "the update is not finite; check the size of the error, the model and the weights"
        )
    gap = 0.0 if excess <= 0 else excess / optimum if optimum > 0 else np.inf
    if gap > TOLERANCE:
        raise UncertifiedError(
            f"the update could not be certified: its objective may be {gap:.1e} (relative) above "
            f"the optimum, and {TOLERANCE:.0e} is allowed. The problem is too ill-conditioned for "
            f"double precision; {mend}"
        )
    return Certified(x + 0.0, objective, gap)  # adding zero turns −0.0 into 0.0


def _half_square(vector: Array) -> float:
    return float(vector @ vector) / 2
