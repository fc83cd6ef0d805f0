"""What a law needs from a solver. Each folder's `backend.py` implements it."""

from typing import Protocol

from sparse_ilc.controller.learning.solvers.costs import Recursion
from sparse_ilc.controller.learning.solvers.solution import Solution
from sparse_ilc.controller.learning.update import Update
from sparse_ilc.controller.validation import Array


class Subproblem(Protocol):
    """The problem after one trial. Every solution is certified and satisfies the limits."""

    def lam_max(self) -> float:
        """The unit of `lam_relative`."""

    def cost(self, x: Array) -> float:
        """The criterion without its penalty, at a flat command."""

    def solve(
        self, lam: float, start: Solution | None = None, factors: Array | None = None
    ) -> Solution:
        """Minimise the penalised criterion, for λ above zero.

        `start` is an earlier solution of this update. Without it, the solver starts from the
        solution of the last update. `factors` multiply the penalty's terms.
        """

    def terms(self, solution: Solution) -> Array:
        """The value of each term of the penalty, without λ and any factors."""

    def count(self, solution: Solution) -> int:
        """How many numbers make up the command that `solve` found."""

    def debiased(self, solution: Solution) -> Solution:
        """Minimise the cost over commands with the same zeros, jump times or knots."""

    def unpenalised(self) -> Solution:
        """Minimise the cost over all commands."""


class Backend(Protocol):
    """The part of a solver that lasts from trial to trial. It can be copied and pickled."""

    def after(self, command: Array, error: Array) -> Subproblem: ...


class StructuredBackend(Backend, Protocol):
    @property
    def recursion(self) -> Recursion:
        """What its time depends on, once it has realised the model."""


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
