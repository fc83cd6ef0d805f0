"""Which problems the Riccati solver covers. This module does not load Numba."""

import numpy as np

from sparse_ilc.controller.learning.methods import BUDGETS, LIMITS, STRENGTHS
from sparse_ilc.controller.learning.specification import ProblemSpec
from sparse_ilc.controller.learning.weights import diagonal_weights

# Any other keyword needs the dense solver, so that a new keyword cannot be ignored here unnoticed.
COVERED_KEYWORDS = frozenset(
    {
        *("w_e", "w_f", "w_df", "window", "outside_window", *LIMITS, "controller"),
        *("w_lam", "jump_weight", "order", "group_axes", "wavelet", "wavelet_levels"),
        # The laws apply the next ones, in the same way for both solvers.
        *(*STRENGTHS, *BUDGETS, "reweight", "reweight_scale", "debias"),
        *("solver", "average", "adapt", "reference"),
    }
)


class UncoveredError(Exception):
    """Its text names a property of the model that the Riccati solver does not cover."""


def uncovered(spec: ProblemSpec) -> str | None:
    """The method or keyword of this problem that needs dense matrices, if there is one."""
    method = spec.method_spec
    if "riccati" not in method.solvers:
        return f'method "{spec.method}"'
    for key, value in spec.options.items():
        is_off = isinstance(value, bool | np.bool_) and not value
        if key in method.keywords and key not in COVERED_KEYWORDS and not is_off:
            return key
    weights = spec.error_weight, *spec.command_weights
    for name, weight in zip(("w_e", "w_f", "w_df"), weights, strict=True):
        if diagonal_weights(weight, 1) is None:
            return f"a {name} that mixes samples or axes"
    return None
