"""Builds a law on a fixed model: for a learner, or for one update of an adaptive law."""

from sparse_ilc.controller.learning.laws.base import Law
from sparse_ilc.controller.learning.solvers.selection import require_a_solver
from sparse_ilc.controller.learning.specification import ProblemSpec


def fixed_law(spec: ProblemSpec) -> Law:
    require_a_solver(spec)
    return spec.method_spec.law(spec)
