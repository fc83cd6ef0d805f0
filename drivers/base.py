"""The interface between the node and a machine. docs/drivers.md shows how to write a driver."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

MAX_LAG = 10


class DriverError(Exception):
    """A driver failure. The message becomes the node's fault text: name the cause and the fix."""


class Sample(NamedTuple):
    """What the machine measured in one tick."""

    position: Array
    saturated: bool = False  # the machine limited the effort
    missed: int = 0  # ticks without an exchange that the machine counted just before this one
    error: Array | None = None  # with `closes_loop`: the machine's own following error
    effort: Array | None = None  # with `closes_loop`: the total effort that it applied


class BaseDriver(ABC):
    """A machine with `inputs` actuators and `outputs` sensors, in the user's units.

    The constructor receives `sample_rate` and the keys of [driver] as keywords, and raises
    ValueError for an invalid one. It must not touch the hardware, because the methods are called on
    a copy in the node's loop process. Any exception from a method faults the node.

    A constructor that has the keyword `feeds_reference` is told whether the command is added to the
    reference.
    """

    inputs: int
    outputs: int
    command_step: Array | float = 0.0  # if the machine closes the loop: the command's resolution
    own_clock = True  # the machine keeps moving when a tick is late, as every real machine does

    @abstractmethod
    def connect(self) -> None:
        """Connect to the machine, without energising it."""

    @abstractmethod
    def safe_output(self) -> None:
        """De-energise. It may be called in any state, and more than once."""

    @abstractmethod
    def close(self) -> None:
        """Close the connection to the machine."""

    def adopt_limits(  # noqa: B027
        self, effort: Array, following_error: Array, holding_effort: Array
    ) -> None:
        """Called before `connect`, with the node's limits and its holding effort."""

    def standing_warnings(self) -> list[str]:
        """What `status` and every run should say about the machine. It must not do any I/O."""
        return []

    def idle(self) -> None:  # noqa: B027
        """Called about 20 times a second while connected, and neither ticking nor playing."""

    def clear_fault(self) -> None:  # noqa: B027
        """An operator has reset the node: clear the machine's fault, if it was reported.

        Raise DriverError if the fault persists.
        """


class Driver(BaseDriver):
    """A machine with which the node exchanges every sample.

    With `closes_loop` and `feeds_reference`, the setpoint includes the command.
    """

    resolution: Array | float = 0.0  # of the sensors; a stage at rest may hunt by this much
    paces = False  # the machine sets the timing: `exchange` waits for its next tick
    closes_loop = False  # the machine runs the feedback, and the effort is feedforward only
    lag = 0  # with `feeds_reference`: exchanges from a setpoint to its position, up to MAX_LAG
    bus_delay_ticks = 0  # with `closes_loop`: each error comes this many exchanges late

    @abstractmethod
    def enable(self) -> Array:
        """Energise without moving, and return the measured position, `(outputs,)`."""

    @abstractmethod
    def exchange(self, effort: Array, setpoint: Array) -> Sample:
        """Send one sample's `effort`, `(inputs,)`, and `setpoint`, and measure the next."""

    def missed(self, ticks: int) -> None:
        """With `own_clock`: the node is this many ticks late for the next exchange."""
