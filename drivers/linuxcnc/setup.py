"""How the HAL component is set up, and whether the node's file agrees with that."""

from typing import NamedTuple

from sparse_ilc.drivers.base import Array, DriverError
from sparse_ilc.drivers.linuxcnc.table import FORMAT, nanoseconds


class Setup(NamedTuple):
    """The result of `Bridge.connect`. The lists have an item for each joint."""

    table_format: int
    period_ns: int
    capacity: int
    tolerance: float
    adds_to_command: bool
    joint: list[int]
    limit: list[float]

    def require(self, joints: list[int], dt: float, limit: Array, feeds_reference: bool) -> None:
        if self.table_format != FORMAT:
            raise DriverError(
                "LinuxCNC's sparse_ilc component is of another release; install this release's "
                "sparse_ilc.comp, and restart LinuxCNC"
            )
        if self.period_ns != nanoseconds(dt):
            raise DriverError(
                f"LinuxCNC's servo thread runs at {1e9 / self.period_ns:.12g} Hz; use that "
                "sample_rate"
            )
        if self.joint != joints:
            raise DriverError(
                f"driver.joints is {joints}, but [SPARSE_ILC]JOINTS is {self.joint}; make them the "
                "same"
            )
        if self.adds_to_command != feeds_reference:
            add_to, ours = ("output", "input") if feeds_reference else ("command", "reference")
            raise DriverError(f'[SPARSE_ILC]ADD_TO is {add_to}; set node.feedforward = "{ours}"')
        if (limit > self.limit).any():
            key = "following_error" if feeds_reference else "effort"
            raise DriverError(
                f"limits.{key} allows a larger command than [SPARSE_ILC]LIMIT, which is "
                f"{self.limit}; lower it to that"
            )
