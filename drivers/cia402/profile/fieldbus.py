"""What the profile needs from a fieldbus."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

from sparse_ilc.drivers.cia402.profile.axis import Axis
from sparse_ilc.drivers.cia402.profile.objects import Entry
from sparse_ilc.drivers.cia402.profile.parameters import Parameters


class Location(NamedTuple):
    """Identifies a bus after the node has been restarted."""

    name: str
    instance: str = ""  # tells apart buses that follow each other under one name


class Fieldbus(ABC):
    """It carries each axis's `outputs` and `inputs`, and tells the axis of its drive's events."""

    watchdog: float  # seconds of silence after which a drive notices that the host is gone

    @abstractmethod
    def open(self, axes: Sequence[Axis]) -> None: ...

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def location(self) -> Location | None:
        """None if the bus does not outlive this process."""

    @abstractmethod
    def reach(self, node: int) -> Parameters:
        """A drive's parameters, once it answers, in whatever state it was left."""

    @abstractmethod
    def poll(self) -> None:
        """Deliver the events that have arrived."""

    @abstractmethod
    def supervision(self, drive: Parameters) -> str | None:
        """How the drive monitors the host, in words; None if it cannot."""

    @abstractmethod
    def marker(self, drive: Parameters) -> Entry:
        """A time in ms that a restart resets, and that may have any value while it is disarmed."""

    @abstractmethod
    def map(
        self, drive: Parameters, outputs: Sequence[Entry], inputs: Sequence[Entry]
    ) -> set[Entry]:
        """Put as many of these objects into the cycle as the drive allows, and return those."""

    @abstractmethod
    def arm(self, drive: Parameters) -> None:
        """Make the drive monitor the host."""

    @abstractmethod
    def disarm(self, drive: Parameters) -> None:
        """Turn off all that a drive monitors. It must be disabled."""

    @abstractmethod
    def start(self, tick: Callable[[], object]) -> None:
        """Return once every drive takes part in the cycle. `tick` runs one harmless cycle."""

    @abstractmethod
    def cycle(self, patience: float = math.inf) -> None:
        """Send the outputs, and wait for the inputs. Each axis learns whether they came.

        It waits for the watchdog's time, or for `patience` seconds if that is less.
        """

    @abstractmethod
    def stop(self, tick: Callable[[], object]) -> None:
        """Prepare the drives for the end of the cycle."""

    @abstractmethod
    def fall_silent(self) -> None:
        """Stop feeding the drives' watchdogs."""
