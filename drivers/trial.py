"""The interface to a machine that runs its own servo loop and its own move."""

from abc import abstractmethod
from typing import NamedTuple

from sparse_ilc.drivers.base import Array, BaseDriver


class Recording(NamedTuple):
    """What the machine recorded in one trial. Signals have a row for each sample."""

    error: Array  # setpoint minus position, `(samples, outputs)`
    setpoint: Array | None = None  # likewise; the node compares it with the first trial's
    saturated_ticks: int = 0  # in which the machine limited the effort
    lateness: Array | None = None  # of each servo cycle, in seconds
    discard: str = ""  # why nothing may be learned from it, such as "its feed was held"


class TrialDriver(BaseDriver):
    """It plays a whole command, and returns the trial's error.

    A keyword of the constructor that is annotated as `Path` is taken relative to the node's file.
    No method may take more than a few seconds: the node takes ten for a hang, and cannot abort
    while one runs.
    """

    setpoint_tolerance: Array | float = 0.0  # between trials of the same move

    @abstractmethod
    def start(self, command: Array, setpoint: Array | None) -> None:
        """Begin the move with `command`, `(samples, inputs)`, and return without waiting for it.

        `setpoint` is the first trial's, if one was recorded.
        """

    @abstractmethod
    def status(self) -> Recording | None:
        """None while the trial goes on; then its recording, once the next trial could start."""

    @abstractmethod
    def abort(self) -> None:
        """Remove the feedforward and stop the trial, if there is one. It works in any state."""

    def enable(self) -> Array | None:
        """Raise DriverError unless the machine is ready for trials. Nothing may move.

        Return some hundred samples of the error at rest, `(samples, outputs)`, if it is known.
        """
        return None

    def connect(self) -> None:
        """Connect to the machine, without energising it."""

    def close(self) -> None:
        """Close the connection to the machine."""

    def safe_output(self) -> None:
        """The machine's own controller keeps it energised, and in position."""
        self.abort()
