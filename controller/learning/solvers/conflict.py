"""Names the limits that no command can satisfy together."""

from collections.abc import Callable

from sparse_ilc.controller.learning.certificate import InfeasibleError

INFEASIBLE_ABOVE = 1 + 1e-6


def require_no_conflict(names: list[str], least_factor: Callable[[list[str]], float]) -> None:
    """`least_factor` gives the factor by which those limits must grow to become feasible."""
    if (factor := least_factor(names)) <= INFEASIBLE_ABOVE:
        return
    for name in names:  # drop each limit without which the rest still conflict
        others = [other for other in names if other != name]
        if (needed := least_factor(others)) > INFEASIBLE_ABOVE:
            names, factor = others, needed
    if len(names) > 1:
        advice = (
            f"{' and '.join(names)} together; raise them by a factor of {factor:.4g}, "
            "or slow the move"
        )
    elif names == ["error_limit"]:
        advice = (
            f"error_limit; raise it by a factor of {factor:.4g}, restrict it to a window, or give "
            "the move more lead-in, because no command affects the error in the first samples"
        )
    else:
        advice = f"{names[0]}; raise it by a factor of {factor:.4g}, or slow the move"
    raise InfeasibleError(f"no command satisfies {advice}", tuple(names))
