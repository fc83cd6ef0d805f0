"""The [limits] table: the safety limits that a node enforces."""

from typing import NamedTuple

import numpy as np

from sparse_ilc.config.simulator import non_negative
from sparse_ilc.config.table import Table
from sparse_ilc.controller.lti.state_space import StateSpace
from sparse_ilc.controller.node.settings import Limits
from sparse_ilc.files.raw import Array

_KEYS = (
    "effort",
    "following_error",
    "travel",
    "frozen_ticks",
    "overrun_ticks",
    "learner_timeout",
    "breakaway",
)
_TRIAL_KEYS = ("effort", "following_error", "learner_timeout")
LEAST_TIMEOUT = 3.0  # a learner that waits for a trial sends a message every 2 s


class Simulation(NamedTuple):
    """What only a local simulated node knows, from which its default limits are derived."""

    plant: StateSpace
    reference: Array
    noise_std: Array


def read_limits(file: Table, inputs: int, outputs: int, known: Simulation | None = None) -> Limits:
    """effort, following_error and travel are required, unless `known` provides defaults."""
    table = file.table("limits", _KEYS)
    defaults = _default_limits(*known) if known else (None, None)
    effort = _bound(table, "effort", inputs, defaults[0])
    error = _bound(table, "following_error", outputs, defaults[1])
    travel, timeout = None, Limits.learner_timeout
    if known:  # a local node exits with its learner, so it needs no timeout
        reference = known.reference
        low, high = np.minimum(reference.min(axis=0), 0), np.maximum(reference.max(axis=0), 0)
        travel, timeout = np.column_stack([low - 2 * error, high + 2 * error]), np.inf
    return Limits(
        effort,
        error,
        table.ranges("travel", outputs, travel),
        _at_least(table, "frozen_ticks", 1, Limits.frozen_ticks),
        _at_least(table, "overrun_ticks", 0, Limits.overrun_ticks),
        _at_least(table, "learner_timeout", LEAST_TIMEOUT, timeout),
        non_negative(table, "breakaway", outputs) if "breakaway" in table else None,
    )


def read_trial_limits(file: Table, inputs: int, outputs: int, *, feeds_reference: bool) -> Limits:
    """For a machine that runs its own loop. Only the limit on the command is required."""
    table = file.table("limits", _KEYS)
    for key in table.values:
        if key not in _TRIAL_KEYS or (key == "effort" and feeds_reference):
            raise table.error(
                key,
                "cannot be enforced on a machine that runs its own servo loop; set that limit in "
                "the machine's controller, and remove it here",
            )
    required = "following_error" if feeds_reference else "effort"
    if required not in table:
        raise table.error(required, "is missing; give the largest command that may be played")
    return Limits(
        _bound(table, "effort", inputs, np.inf),
        _bound(table, "following_error", outputs, np.inf),
        np.full((outputs, 2), [-np.inf, np.inf]),
        learner_timeout=_at_least(table, "learner_timeout", LEAST_TIMEOUT, Limits.learner_timeout),
    )


def _bound(table: Table, key: str, axes: int, default: Array | float | None) -> Array:
    return table.per_axis(key, axes, default, "a number above zero (inf for none)", lambda v: v > 0)


def _at_least(table: Table, key: str, least: float, default: float) -> float:
    wanted = f"a number, {least:g} or more (inf for none)"
    return float(table.per_axis(key, 1, default, wanted, lambda v: v >= least)[0])


def _default_limits(plant: StateSpace, reference: Array, noise_std: Array) -> tuple[Array, Array]:
    """Effort and error limits that only a runaway reaches, because the units are unknown."""
    error = 2 * float(np.abs(reference).max()) + 100 * float(noise_std.max()) or 1.0
    gain, state = np.abs(plant.d).max(axis=0), plant.b
    with np.errstate(all="ignore"):
        for _ in range(plant.states):  # any input with an effect shows it within that many samples
            gain, state = np.fmax(gain, np.abs(plant.c @ state).max(axis=0)), plant.a @ state
        return 1000 * error / gain, np.full(plant.outputs, error)
