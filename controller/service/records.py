"""What is kept of a trial."""

from dataclasses import dataclass

from sparse_ilc.protocol.signals import Array


@dataclass(frozen=True, kw_only=True)
class TrialFigures:
    """The columns of the store's `trials` table, and the entries of `--json`.

    The update is the one that made this trial's command; trial 0 has none.
    """

    trial: int
    error_norm: float
    nonzeros: int
    jumps: int
    command_bytes: int
    dense_command_bytes: int
    bytes_down: int
    bytes_up: int
    update_seconds: float
    solver: str | None
    lam: float | None
    objective: float | None
    gap: float | None
    trial_seconds: float
    late_ticks: int
    worst_lateness_seconds: float
    settled: bool


@dataclass(frozen=True, eq=False)
class Trial:
    figures: TrialFigures
    command: Array
    error: Array
