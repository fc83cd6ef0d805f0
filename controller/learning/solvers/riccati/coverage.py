"""What the structured solver leaves to the dense one. It loads no compiler."""

from sparse_ilc.controller.learning.limits import ON_THE_COMMAND
from sparse_ilc.controller.learning.specification import ProblemSpec
from sparse_ilc.controller.learning.weights import diagonal_weights

METHODS = ("norm-optimal", "lasso", "elastic-net", "fused", "sparse-fused", "trend")


class UncoveredError(Exception):
    """Its text names a property of the model that the structured solver cannot take."""


def uncovered(spec: ProblemSpec) -> str | None:
    """The name of a keyword or method that needs dense matrices, if the setting has one."""
    if spec.method not in METHODS:
        return f'method "{spec.method}"'
    if spec.options.get("group_axes"):
        return "group_axes"
    for name in spec.limit_values():
        if name not in ON_THE_COMMAND:
            return name
    weights = spec.error_weight, *spec.command_weights
    for name, weight in zip(("w_e", "w_f", "w_df"), weights, strict=True):
        if diagonal_weights(weight, 1) is None:
            return f"a {name} that mixes samples or axes"
    return None
