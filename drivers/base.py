"""What the node needs from a machine. docs/drivers.md shows how to write a driver."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


class DriverError(Exception):
    """Its text, which names the cause and the mend, becomes that of the node's fault."""


class Sample(NamedTuple):
    """What the machine measured in one tick."""

    position: Array
    saturated: bool = False  # it cut the effort short
    missed: int = 0  # ticks that it has counted without an exchange, just before this one
    error: Array | None = None  # with `closes_loop`: its own following error,
    effort: Array | None = None  # and all the effort that it gave


class Driver(ABC):
    """A machine with `inputs` actuators and `outputs` sensors, in the user's units.

    It is built with `sample_rate` and the keys of [driver] as keywords, and raises ValueError for
    a bad one. That touches no hardware: the methods are called in the node's loop process, on a
    copy. Any exception from a method faults the node.
    """

    inputs: int
    outputs: int
    resolution: Array | float = 0.0  # of the sensors; a stage at rest may hunt by this much
    command_step: Array | float = 0.0  # with `closes_loop`: what it rounds the effort to
    own_clock = True  # it goes on when a tick is late, as every real machine does
    paces = False  # it is the clock: `exchange` waits for its next tick
    closes_loop = False  # it follows the setpoint by itself, and the effort is feedforward alone

    @abstractmethod
    def connect(self) -> None:
        """Reach the machine, without energising it."""

    @abstractmethod
    def enable(self) -> Array:
        """Energise without moving, and return the measured position, `(outputs,)`."""

    @abstractmethod
    def exchange(self, effort: Array, setpoint: Array) -> Sample:
        """Send one sample's `effort`, `(inputs,)`, and `setpoint`, and measure the next."""

    @abstractmethod
    def safe_output(self) -> None:
        """De-energise. It may be called in any state, and more than once."""

    @abstractmethod
    def close(self) -> None:
        """Let go of the machine."""

    def idle(self) -> None:  # noqa: B027
        """Called about 20 times a second while connected and not ticking."""

    def missed(self, ticks: int) -> None:  # noqa: B027 - a real machine has noticed by itself
        """With `own_clock`: the node is this many ticks late for the next exchange."""

    def clear_fault(self) -> None:  # noqa: B027
        """An operator has reset the node: clear the machine's fault, if it was reported."""
