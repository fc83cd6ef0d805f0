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


class Configurator(ABC):
    """The part of a drive's set-up that depends on the fieldbus."""

    unsupervised: str  # what a drive lacks if it cannot monitor the host, as in "has no …"
    without_period: str  # what is done for a drive without 0x60C2
    tells_period = False  # the drives get it from the bus, and their 0x60C2 may only show it
    needs_cycle = False  # a drive may act on its mode and its controlword only during the cycle

    @abstractmethod
    def supervision(self, drive: Parameters) -> str | None:
        """How the drive monitors the host, in words; None if it cannot."""

    @abstractmethod
    def map(
        self, drive: Parameters, outputs: Sequence[Entry], inputs: Sequence[Entry]
    ) -> set[Entry]:
        """Put as many of these objects into the cycle as the drive allows, and return those."""

    @abstractmethod
    def arm(self, drive: Parameters) -> None:
        """Make the drive monitor the host."""

    def warnings(self, drive: Parameters) -> list[str]:
        return []


class Fieldbus(Configurator):
    """It carries each axis's `outputs` and `inputs`, and tells the axis of its drive's events."""

    watchdog: float  # seconds of silence after which a drive notices that the host is gone
    nodes_key: str  # the key of [driver] that lists the drives
    paces = False  # `cycle` waits for its turn on the drives' clock
    delay = 0  # cycles until the inputs answer the outputs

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
    def marker(self, drive: Parameters) -> Entry:
        """A time in ms that a restart resets, and that may have any value while it is disarmed."""

    @abstractmethod
    def disarm(self, drive: Parameters) -> None:
        """Turn off all that a drive monitors. It must be disabled."""

    @abstractmethod
    def start(self, tick: Callable[[], object]) -> bool:
        """Return once every drive takes part in the cycle. `tick` runs one harmless cycle.

        True if it has tripped the drives' watchdogs on the way, which may have left a fault.
        """

    @abstractmethod
    def cycle(self, patience: float = math.inf) -> int:
        """Send the outputs, and wait for the inputs. Each axis learns whether they came.

        It waits for the watchdog's time, or for `patience` seconds if that is less. A bus that
        paces returns the number of periods that passed without an exchange.
        """

    @abstractmethod
    def stop(self, tick: Callable[[], object]) -> None:
        """Prepare the drives for the end of the cycle."""

    @abstractmethod
    def fall_silent(self) -> None:
        """Stop feeding the drives' watchdogs."""
