"""The two ways in which a CANopen drive can notice that its host is gone."""

import math
from abc import ABC, abstractmethod

import can

from sparse_ilc.drivers.cia402.canopen import objects as c
from sparse_ilc.drivers.cia402.canopen.load import BEATS_PER_WATCHDOG
from sparse_ilc.drivers.cia402.profile.objects import Entry
from sparse_ilc.drivers.cia402.profile.parameters import Parameters


class Supervision(ABC):
    """Monitoring begins with the first beat after `arm`."""

    name: str
    marker: Entry  # has no effect on a drive that is disarmed

    @abstractmethod
    def arm(self, drive: Parameters, host: int, seconds: float) -> None: ...

    @abstractmethod
    def disarm(self, drive: Parameters) -> None: ...

    def request(self, node: int) -> can.Message | None:
        """What this drive needs with each beat, besides the host's heartbeat."""
        return None


class Heartbeat(Supervision):
    name, marker = "the node's heartbeat (0x1016)", c.PRODUCER_HEARTBEAT

    def arm(self, drive: Parameters, host: int, seconds: float) -> None:
        drive.write(c.CONSUMER_HEARTBEAT, host << 16 | round(1000 * seconds))

    def disarm(self, drive: Parameters) -> None:
        drive.write_if_present(c.CONSUMER_HEARTBEAT, 0)


class NodeGuarding(Supervision):
    name, marker = "node guarding (0x100C, 0x100D)", c.GUARD_TIME

    def arm(self, drive: Parameters, host: int, seconds: float) -> None:
        drive.write_if_present(c.PRODUCER_HEARTBEAT, 0)  # a heartbeat would turn guarding off
        drive.write(c.GUARD_TIME, math.ceil(1000 * seconds / BEATS_PER_WATCHDOG))
        drive.write(c.LIFE_TIME_FACTOR, BEATS_PER_WATCHDOG)

    def disarm(self, drive: Parameters) -> None:
        drive.write_if_present(c.LIFE_TIME_FACTOR, 0)

    def request(self, node: int) -> can.Message:
        return can.Message(
            arbitration_id=c.HEARTBEAT + node, is_extended_id=False, is_remote_frame=True, dlc=1
        )


def supervision_of(drive: Parameters) -> Supervision | None:
    if drive.get(c.CONSUMER_HEARTBEAT) is not None:
        return Heartbeat()
    if None not in (drive.get(c.GUARD_TIME), drive.get(c.LIFE_TIME_FACTOR)):
        return NodeGuarding()
    return None
