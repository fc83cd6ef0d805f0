"""The certificate: an upper bound on how far a command's objective lies above the optimum.

The bound is the duality gap. For the problem

    minimise ½‖b − A x‖² + λ‖D x‖    subject to    |G x − centre| ≤ size,

any vector ν and multipliers μ give a lower bound on the optimum, once they are scaled so that Aᵀν −
Gᵀμ lies in the penalty's dual ball. The gap is computed from the user's unscaled problem and the
final command, so it is valid whatever the solver did.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparse_ilc.controller.learning.criterion import Problem, half_square
from sparse_ilc.controller.learning.limits import Bounds
from sparse_ilc.controller.validation import Array

TOLERANCE = 1e-6
STATIONARY = 1e-10  # a smaller relative gradient is zero for a matrix this close to A

HINT_PENALISED = "raise lam, lam_relative or tau, or w_df"
HINT_UNPENALISED = "raise w_df or w_f"


class UncertifiedError(RuntimeError):
    """No command could be shown to be within 1e-6 of the optimal objective."""


class InfeasibleError(UncertifiedError):
    """No command satisfies all of `limits`, which are keywords of `Learner`."""

    def __init__(self, message: str, limits: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.limits = limits


@dataclass(frozen=True, eq=False)
class DualPoint:
    """Any ν and multipliers μ. The Lagrangian's negative gradient there is Aᵀν − Gᵀμ."""

    problem: Problem
    bounds: Bounds
    nu: Array
    mu: Array

    @cached_property
    def neg_gradient(self) -> Array:
        return self.problem.criterion.matrix.T @ self.nu - self.bounds.limits.matrix.T @ self.mu

    def excess(self, x: Array, penalty: float, scaling: float) -> float:
        """How far ½‖r‖² + `penalty` lies above the dual bound, with r = b − A x.

        The bound holds if `scaling` brings the negative gradient g inside the penalty's dual ball.
        The excess is then ½‖r − ν‖² + penalty − xᵀg + Σ |μ| · slack, with ν, μ and g scaled.
        """
        active = self.mu != 0
        slack = self.bounds.sizes[active] - (np.sign(self.mu) * self.bounds.deviation(x))[active]
        linear = float(np.abs(self.mu[active]) @ slack - self.neg_gradient @ x)
        return (
            half_square(self.problem.residual(x) - scaling * self.nu) + penalty + scaling * linear
        )

    def is_stationary(self, free_gradient: Array) -> bool:
        """`free_gradient` is the gradient in the unpenalised unknowns, made dimensionless."""
        size = np.linalg.norm(self.nu) + np.linalg.norm(self.mu)
        return bool((np.abs(free_gradient) <= STATIONARY * size).all())


def rounding_floor(problem: Problem, x: Array, terms: Array) -> float:
    """The smallest optimum that the relative gap is measured against.

    An optimum of zero has no relative gap, so there an excess at the level of rounding is accepted.
    `terms` are the sizes of the terms that were summed to give A x.
    """
    size = float(np.linalg.norm(problem.target()) + np.linalg.norm(problem.weighted_error))
    samples = problem.criterion.column_norms * (np.abs(x) + np.abs(problem.previous))
    return optimum_floor(size, float(np.linalg.norm(samples) + np.linalg.norm(terms)))


def optimum_floor(size: float, summed: float) -> float:
    """`rounding_floor`, from the size of the data and the size of the terms of A x."""
    rounding = 8 * float(np.finfo(float).eps) * (size + summed)
    return min(rounding**2 / TOLERANCE, size**2) / 2


def certified_gap(objective: float, excess: float, hint: str, floor: float = 0.0) -> float:
    """The relative gap; raises if it is too large. The optimum counts as at least `floor`."""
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
            f"double precision; {hint}"
        )
    return gap
