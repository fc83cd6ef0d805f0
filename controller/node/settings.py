"""What a node is told by its own file. None of it can be changed over the link."""

from dataclasses import dataclass

from sparse_ilc.drivers.base import Array, Driver
from sparse_ilc.plant_sim.system import System


@dataclass(frozen=True, eq=False)
class Limits:
    """Largest magnitudes, one for each axis. Passing one is a fault; nothing is clipped."""

    effort: Array
    following_error: Array


@dataclass(frozen=True, eq=False)
class NodeSettings:
    sample_rate: float
    driver: Driver
    controller: System  # sampled; from error to effort
    limits: Limits
    settle_timeout: float
    virtual_time: bool

    def ticks(self, seconds: float) -> int:
        return max(1, round(seconds * self.sample_rate))
