"""How long a run takes on each path, from power laws that were fitted to measured times.

Only the ratio of the two estimates matters, and that changes little from one computer to another.
No clock is read, so the same problem always takes the same path. `make bench ARGS=paths` measures
both paths, and shows what the choice costs.
"""

from typing import NamedTuple

from sparse_ilc.controller.learning.specification import ProblemSpec

TRIALS = 30  # of a typical run
DEMO_VALUES = 400  # samples × axes; the dense estimates are in multiples of this
# An adaptive law sets up the dense solver in every trial. For the structured solver it fits a
# state-space model instead, which takes about as long at these sizes.
ADAPTIVE_VALUES, ADAPTIVE_COUPLED_VALUES = 1000, 2000  # with one input, and with several

LOADING = 0.45  # seconds to import Numba and load the compiled kernels
ITERATIONS = 15  # of the interior-point method


class Recursion(NamedTuple):
    """What the structured solver's time depends on. The default is the best case."""

    states: int = 0
    is_banded: bool = True
    is_modal: bool = True


def is_of_demo_size(spec: ProblemSpec) -> bool:
    """OSQP solves it in milliseconds, and needs no compiling. It does not solve for groups."""
    return spec.values <= DEMO_VALUES and not spec.options.get("group_axes")


def dense_seconds(spec: ProblemSpec) -> float:
    size, has_limits = spec.values / DEMO_VALUES, bool(spec.limit_values())
    if not (spec.method_spec.is_penalised or has_limits):
        return float(0.01 * size**2.75 + TRIALS * 0.0005 * size**2.3)
    slowdown = 10 if spec.options.get("group_axes") else 1 if _is_piecewise_constant(spec) else 2
    seconds = 0.035 * size**2.5 + TRIALS * 0.003 * size**1.8
    return float(slowdown * (3 if has_limits else 1) * seconds)


def structured_seconds(spec: ProblemSpec, recursion: Recursion) -> float:
    """Without `LOADING`."""
    (states, is_banded, is_modal), inputs = recursion, spec.model.inputs
    can_pivot = is_modal and inputs == 1 and _is_piecewise_constant(spec)
    if spec.limit_values() or (spec.method_spec.is_penalised and not can_pivot):
        per_sample = (8.5e-7 + 1.2e-9 * states**2) * (inputs + 1) / 2
        per_sample += 0.0 if is_banded else 2e-10 * states**3
        return TRIALS * ITERATIONS * (3e-4 + spec.samples * per_sample)
    return TRIALS * (3e-4 + spec.samples * (4e-7 + 6e-8 * states) * inputs)


def _is_piecewise_constant(spec: ProblemSpec) -> bool:
    """Whether the penalty acts only on the samples and their jumps."""
    weights = spec.method_spec.difference_weights
    return bool(weights and len(weights(spec.options)) == 2)
