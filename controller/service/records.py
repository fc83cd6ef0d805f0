"""What a run is asked to do, and what is kept of each trial."""

from dataclasses import dataclass

from sparse_ilc.controller.learning.update import Term
from sparse_ilc.protocol.signals import Array

# Causes of events after which a run goes on.
OUTLIER, ROLLED_BACK = "outlier", "rolled_back"


@dataclass(frozen=True, eq=False)
class Task:
    """A move, how often it is played, and the learner's keywords that belong to it."""

    reference: Array
    trials: int
    columns: dict[str, Array] | None = None
    window: Array | None = None


@dataclass(frozen=True, kw_only=True, slots=True)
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


@dataclass(frozen=True, eq=False)
class Trial:
    figures: TrialMetrics
    command: Array
    error: Array
    terms: tuple[Term, ...]
