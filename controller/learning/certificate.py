"""Bounds on how far a command's objective lies above the optimum.

They are computed from the user's own problem and the finished command, and trust no solver.
"""

import math
from dataclasses import dataclass

import numpy as np

from sparse_ilc.controller.learning.criterion import Problem, half_square
from sparse_ilc.controller.learning.limits import Bounds
from sparse_ilc.controller.validation import Array

TOLERANCE = 1e-6
STATIONARY = 1e-10  # a smaller pull on a free unknown is that of a matrix this near to A

HINT_PENALISED = "raise lam, lam_relative or tau, or w_df"
HINT_UNPENALISED = "raise w_df or w_f"


class UncertifiedError(RuntimeError):
    """No command could be shown to be within 1e-6 of the optimal objective."""


class InfeasibleError(UncertifiedError):
    """No command keeps all of `limits`, which are keywords of `Learner`."""

    def __init__(self, message: str, limits: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.limits = limits


@dataclass(frozen=True, eq=False)
class DualPoint:
    """Any ν and multipliers μ, with the pull Aᵀν − Gᵀμ that they leave on the command."""

    problem: Problem
    bounds: Bounds
    nu: Array
    mu: Array

    @property
    def pull(self) -> Array:
        return self.problem.criterion.matrix.T @ self.nu - self.bounds.limits.matrix.T @ self.mu

    def excess(self, x: Array, charge: float, shrink: float) -> float:
        """How far ½‖r‖² + `charge` lies above the dual bound, with r = b − A x.

        The bound holds if `shrink` brings the pull inside the penalty's dual ball. The excess is
        then ½‖r − ν‖² + charge − xᵀpull + Σ |μ| · (room to its limit), for shrunk ν and μ.
        """
        tight = self.mu != 0
        room = self.bounds.sizes[tight] - (np.sign(self.mu) * self.bounds.deviation(x))[tight]
        linear = float(np.abs(self.mu[tight]) @ room - self.pull @ x)
        return half_square(self.problem.residual(x) - shrink * self.nu) + charge + shrink * linear

    def is_stationary(self, free_pull: Array) -> bool:
        """`free_pull` is on the unknowns that no penalty charges, without their units."""
        size = np.linalg.norm(self.nu) + np.linalg.norm(self.mu)
        return bool((np.abs(free_pull) <= STATIONARY * size).all())


def rounding_floor(problem: Problem, x: Array, terms: Array) -> float:
    """An optimum of zero has no relative gap: there, an excess within rounding passes.

    `terms` are the sizes of what was added up to make A x.
    """
    size = float(np.linalg.norm(problem.target()) + np.linalg.norm(problem.weighted_error))
    samples = problem.criterion.column_norms * (np.abs(x) + np.abs(problem.previous))
    return least_optimum(size, float(np.linalg.norm(samples) + np.linalg.norm(terms)))


def least_optimum(size: float, summed: float) -> float:
    """The floor, from the size of the data and that of the terms of A x."""
    rounding = 8 * float(np.finfo(float).eps) * (size + summed)
    return min(rounding**2 / TOLERANCE, size**2) / 2


def certified_gap(objective: float, excess: float, mend: str, floor: float = 0.0) -> float:
    """The relative gap, if it is small enough. The optimum is taken to be at least `floor`."""
    if not (math.isfinite(objective) and math.isfinite(excess)):
        raise UncertifiedError(
            "the update is not finite; check the size of the error, the model and the weights"
        )
    excess = min(excess, objective)  # no objective is negative
    optimum = max(objective - excess, floor)
    gap = 0.0 if excess <= 0 else excess / optimum if optimum > 0 else np.inf
    if gap > TOLERANCE:
        raise UncertifiedError(
            f"the update could not be certified: its objective may be {gap:.1e} (relative) above "
            f"the optimum, and {TOLERANCE:.0e} is allowed. The problem is too ill-conditioned for "
            f"double precision; {mend}"
        )
    return gap
