"""Whether the rest before the move is long enough for the pre-actuation that J needs."""

import math

import numpy as np

from sparse_ilc.controller.analysis.finding import Finding
from sparse_ilc.controller.analysis.linear_machine import LinearMachine
from sparse_ilc.controller.analysis.pre_actuation import LongPreActuation, short_pre_actuation
from sparse_ilc.controller.learning.model import LinearModel, from_system, is_unknown
from sparse_ilc.controller.learning.specification import ProblemSpec
from sparse_ilc.controller.learning.weights import window_mask
from sparse_ilc.controller.validation import Array

TOPIC = "lead_in"
EXTRA = (0, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000)  # samples that are tried
OF_NOISE, OF_ERROR = 0.5, 1e-4  # what may be left, of the noise floor or else of the first error
_HORIZON, _MOST_VALUES = 300, 900  # samples × axes


def check_move(
    machine: LinearMachine,
    spec: ProblemSpec,
    reference: Array,
    window: Array | None,
    *,
    is_first: bool,
) -> Finding:
    """`spec` is that of the first move."""
    error = machine.without_feedforward(reference)
    if is_first and machine.logged_error is not None and (error is None or not error.any()):
        error = machine.logged_error
    if error is None:  # feedback needs time to act, so at first the error is the move itself
        error = reference - reference[0]
    weights = np.sqrt(spec.squared_weights)
    if not is_first:
        weights = weights.max(axis=0) * window_mask(window, len(error), machine.dt)[:, None]
    model = from_system(machine.loop.j) if is_unknown(spec.model) else spec.model
    return check_lead_in(model, error, weights, machine.noise_std)


def check_lead_in(model: LinearModel, error: Array, weights: Array, noise_std: Array) -> Finding:
    """`error` is that without feedforward, and `weights` say how much each of its values counts."""
    weights = weights / (weights.max() or 1.0)
    floor = float(np.linalg.norm(weights * noise_std))
    allowed = OF_NOISE * floor or OF_ERROR * float(np.linalg.norm(weights * error))
    costs = _costs(model, error, weights, allowed)
    needed = next((extra for extra, cost in costs.items() if cost <= allowed), None)
    figures = {"enough": needed == 0, "error_norm": costs[0], "more_samples": needed}
    size = f"an error of {costs[0]:.2g}" + (
        f", {costs[0] / floor:.2g} times the noise floor" if floor else ""
    )
    if needed == 0:
        leaves = f"leaves {size}" if costs[0] > 1e-3 * allowed else "leaves no error"
        return Finding(
            TOPIC, "ok", f"The rest before the move is long enough: it {leaves}.", figures
        )
    samples = needed or max(costs)
    text = (
        f"The move starts too soon for J's delay and zeros, which leaves {size}. Add "
        f"{'' if needed else 'more than '}{samples} samples of rest before it "
        f"({samples * model.dt:.3g} s), in the reference file or to task.move.lead_in."
    )
    return Finding(TOPIC, "warning", text, figures)


def _costs(model: LinearModel, error: Array, weights: Array, allowed: float) -> dict[int, float]:
    """The error that is left with each number of extra samples, until one is enough."""
    axes = max(model.inputs, model.outputs)
    horizon = min(len(error), max(_HORIZON // axes, 20))
    long_pre_actuation = LongPreActuation(model, horizon, len(error))
    left: dict[int, float] = {}
    soon = math.inf
    for extra in EXTRA:
        later = np.pad(error, ((extra, 0), (0, 0)))
        counts, head = np.pad(weights, ((extra, 0), (0, 0)), "edge"), slice(horizon + extra)
        if soon > allowed:
            if extra and (horizon + extra) * axes > _MOST_VALUES:
                break
            soon = float(np.linalg.norm(counts[head] * short_pre_actuation(model, later[head])))
        left[extra] = max(soon, float(np.linalg.norm(counts * long_pre_actuation(later))))
        if left[extra] <= allowed:
            break
    # With fewer inputs than outputs, no lead-in removes all of it.
    anyway = min(left.values()) if model.outputs > model.inputs else 0.0
    return {extra: math.sqrt(size**2 - anyway**2) for extra, size in left.items()}
