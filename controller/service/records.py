"""What a run is asked to do, and what is kept of each trial."""

import math
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from sparse_ilc.controller.learning.update import Term
from sparse_ilc.protocol.signals import Array

# Causes of events after which a run goes on.
OUTLIER, ROLLED_BACK, MISSED_TICKS = "outlier", "rolled_back", "missed_ticks"
DISCARDED = "discarded"  # by a machine that plays its own move
RECOVERED = "recovered"  # from a damaged file; its trial is the first that is not in this one


@dataclass(frozen=True, eq=False)
class Task:
    """A move, how often it is played, and the learner's keywords that belong to it."""

    reference: Array
    trials: int
    columns: dict[str, Array] | None = None
    window: Array | None = None
    has_reference: bool = True  # if not, `reference` is zero, and gives only the trial's shape


@dataclass(frozen=True, eq=False)
class RecordedMove:
    """A move that the machine owns, as it was in the first trial."""

    setpoint: Array
    feeds_reference: bool  # the commands were added to the setpoint, and not to the effort

    PREFIX = "recorded."  # of its arrays in a run file

    @property
    def ends_in_motion(self) -> bool:
        """At more than a hundredth of its peak speed."""
        speeds = np.abs(np.diff(self.setpoint, axis=0))
        return bool(speeds[-1].max() > 0.01 * speeds.max())

    @property
    def arrays(self) -> dict[str, Array]:
        return {self.PREFIX + name: np.array(v, np.float64) for name, v in vars(self).items()}

    @classmethod
    def from_arrays(cls, arrays: dict[str, Array]) -> "RecordedMove | None":
        setpoint, feeds_reference = (arrays.get(cls.PREFIX + each.name) for each in fields(cls))
        if setpoint is None or feeds_reference is None:
            return None
        return cls(setpoint, bool(feeds_reference))


@dataclass(frozen=True, kw_only=True, eq=False)
class TrialMetrics:
    """The columns of the store's `trials` table, and the entries of `--json`.

    The update is the one that made this trial's command; trial 0 has none.
    """

    trial: int
    task: int
    error_norm: float
    nonzeros: int
    jumps: int
    coefficients: int
    command_bytes: int
    bytes_down: int
    bytes_up: int
    can_frames: int
    bus_seconds: float
    dense_command_bytes: int
    dense_bytes_down: int
    dense_bytes_up: int
    dense_can_frames: int
    dense_bus_seconds: float
    update_seconds: float
    solver: str | None
    lam: float | None
    objective: float | None
    gap: float | None
    averaged: int
    trial_seconds: float
    late_ticks: int
    median_lateness_seconds: float
    p99_lateness_seconds: float
    worst_lateness_seconds: float
    settled: bool
    saturated_ticks: int


@dataclass(frozen=True, kw_only=True, eq=False)
class Trial(TrialMetrics):
    """A finished trial: its metrics, which docs/results.md explains, and its signals.

    command:  what was played, `(samples, inputs)`.
    error:    what was measured, `(samples, outputs)`.
    terms:    the basis functions that make up the command, for method "basis".
    """

    command: Array = field(repr=False)
    error: Array = field(repr=False)
    terms: tuple[Term, ...] = ()


METRICS = tuple(each.name for each in fields(TrialMetrics))


def noise_floor(noise_rms: Array, samples: int) -> float:
    """The `error_norm` that the noise at rest has over a trial of this length."""
    return float(np.linalg.norm(noise_rms)) * math.sqrt(samples)


def metrics_of(trial: TrialMetrics) -> dict[str, Any]:
    return {name: getattr(trial, name) for name in METRICS}


@dataclass(frozen=True, eq=False)
class Origin:
    """How a run began. `owner` identifies the run to a node."""

    owner: int
    settings: dict[str, Any]
    arrays: dict[str, Array]
