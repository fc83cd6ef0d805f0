"""What a law asks of a way to solve: `solvers/dense.py` and `riccati/backend.py` each answer it."""

from typing import Protocol

from sparse_ilc.controller.learning.solvers.solution import Solution
from sparse_ilc.controller.learning.update import Update
from sparse_ilc.controller.validation import Array


class Subproblem(Protocol):
    """The problem after one trial. A solution is within the limits and certified, or it raises."""

    def lam_max(self) -> float:
        """The unit of `lam_relative`."""

    def cost(self, x: Array) -> float:
        """The criterion without its penalty, at a flat command."""

    def solve(
        self, lam: float, start: Solution | None = None, factors: Array | None = None
    ) -> Solution:
        """At λ above zero, from an earlier solution of this update, or else the last update's.

        `factors` multiply the penalty's terms.
        """

    def terms(self, solution: Solution) -> Array:
        """What each term of the penalty charges, before λ and any factors."""

    def count(self, solution: Solution) -> int:
        """How many numbers make up the command that `solve` found."""

    def debiased(self, solution: Solution) -> Solution:
        """The least cost with the same zeros, jump times or knots."""

    def unpenalised(self) -> Solution:
        """The least cost of any command."""


class Backend(Protocol):
    """What stays the same from trial to trial."""

    def after(self, command: Array, error: Array) -> Subproblem: ...


def as_update(
    best: Solution, shape: tuple[int, ...], coefficients: int, *, is_spline: bool = False
) -> Update:
    return Update(
        command=best.point.x.reshape(shape),
        objective=best.objective,
        gap=best.gap,
        lam=best.lam,
        solver=best.solver,
        coefficients=coefficients,
        is_spline=is_spline,
    )
