"""Builds the law that a problem specification asks for."""

from sparse_ilc.controller.learning.laws.adaptive import AdaptiveLaw
from sparse_ilc.controller.learning.laws.base import Law
from sparse_ilc.controller.learning.laws.fixed import fixed_law
from sparse_ilc.controller.learning.specification import ProblemSpec


def law_for(spec: ProblemSpec) -> Law:
    if spec.method_spec.always_adapts:
        return spec.method_spec.law(spec)
    return AdaptiveLaw(spec) if spec.adapts else fixed_law(spec)
