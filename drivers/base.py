"""What the node needs from a machine."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


class Driver(ABC):
    """A machine with `inputs` actuators and `outputs` sensors, in the user's units.

    Constructing one touches no hardware: every method is called in the node's loop process.
    Any exception from a method faults the node.
    """

    inputs: int
    outputs: int
    resolution: Array | float = 0.0  # of the sensors; a stage at rest may hunt by this much
    saturated = False  # whether the machine cut the effort of the last exchange short
    own_clock = False  # whether the machine goes on when a tick is late, as a real one does

    def missed(self, ticks: int) -> None:  # noqa: B027 - a real machine has noticed by itself
        """With `own_clock`: this many ticks have passed without an exchange."""

    @abstractmethod
    def connect(self) -> None:
        """Reach the machine, without energising it."""

    @abstractmethod
    def enable(self) -> Array:
        """Energise at zero effort, and return the measured position, `(outputs,)`."""

    @abstractmethod
    def exchange(self, effort: Array) -> Array:
        """Apply `effort`, `(inputs,)`, and return the next sample's measured position."""

    @abstractmethod
    def safe_output(self) -> None:
        """De-energise. It may be called in any state, and more than once."""

    @abstractmethod
    def close(self) -> None:
        """Let go of the machine."""
