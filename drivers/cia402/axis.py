"""One drive: its units, and what it last reported. There is no I/O here."""

import struct

from sparse_ilc.drivers.base import DriverError
from sparse_ilc.drivers.cia402 import objects as o
from sparse_ilc.drivers.cia402.cycle import Mode

_MAX_TORQUE = 2**15 - 1


def _wrapped(counts: int) -> int:
    return (counts + 2**31) % 2**32 - 2**31


class Axis:
    """A negative `position_step` reverses the axis: the torque's sign follows it."""

    def __init__(
        self, node: int, mode: Mode, position_step: float, rated_effort: float, zero_count: int
    ) -> None:
        self.node, self._mode = node, mode
        self._position_step, self._zero = position_step, zero_count
        self._effort_step = rated_effort / 1000 * (1 if position_step > 0 else -1)
        self._counts = 0  # from `zero_count`, and not wrapped
        self.status = self._error = self._torque = 0
        self.trouble = ""  # what the drive has announced since it was set up
        self._awaited: set[int] = set()
        self._operational = True

    @property
    def position(self) -> float:
        return self._counts * self._position_step

    @property
    def error(self) -> float:
        return self._error * self._position_step

    @property
    def effort(self) -> float:
        return self._torque * self._effort_step

    @property
    def answered(self) -> bool:
        return not self._awaited or bool(self.trouble)

    @property
    def faulted(self) -> bool:
        return bool(self.trouble) or o.has_fault(self.status)

    def start_at(self, raw: int) -> None:
        self._counts += _wrapped(raw - self._zero - self._counts)
        self._operational = True

    def setpoint(self, controlword: int, position: float, effort: float) -> bytes:
        """The RPDO for the next SYNC, whose answers are then awaited."""
        torque = round(effort / self._effort_step)
        if abs(torque) > _MAX_TORQUE:
            raise DriverError(
                f"an effort of {effort:.4g} is more than drive {self.node} can be told. "
                "Check driver.rated_effort and limits.effort"
            )
        self._awaited = set(o.TPDO_IDS[: len(self._mode.from_drive)])
        pdo = self._mode.to_drive
        if not self._mode.closes_loop:
            return struct.pack(pdo.layout, controlword, torque)
        target = _wrapped(round(position / self._position_step) + self._zero)
        return struct.pack(pdo.layout, controlword, target, torque)

    def hear(self, kind: int, data: bytes) -> None:
        """`kind` is a frame's id less the node's."""
        if kind in self._awaited:
            number = o.TPDO_IDS.index(kind)
            pdo = self._mode.from_drive[number]
            if len(data) < pdo.size:
                self.trouble = "sends a PDO that is too short. Likely it has not kept its mapping"
            elif number:
                self._error, self._torque = struct.unpack_from(pdo.layout, data)
            else:
                self.status, raw = struct.unpack_from(pdo.layout, data)
                self._counts += _wrapped(raw - self._zero - self._counts)
            self._awaited.remove(kind)
        elif kind == o.EMERGENCY and (code := int.from_bytes(data[:2], "little")):
            self.trouble = self.trouble or f"reports {o.error_text(code)}"
        elif kind == o.HEARTBEAT and data:
            self._operational = data[0] == o.OPERATIONAL
            if data[0] == o.BOOTED:
                self.trouble = self.trouble or "has restarted. Likely its supply dipped"

    def complaint(self, *, enabled: bool) -> str:
        """What is wrong after a SYNC; empty if nothing is."""
        if self.faulted:
            return self.trouble or "has a fault. See its display"
        if self._awaited:
            reason = "Check its cable" if self._operational else "It has left the operational state"
            return f"did not answer a SYNC. {reason}"
        if enabled and not o.State.OPERATION_ENABLED.holds(self.status):
            return (
                f"has gone to {o.state_name(self.status)}. "
                "Likely a limit switch or its safe-torque-off input acted"
            )
        if enabled and not self.status & (o.FOLLOWING | o.LIMITING):  # a limit may clear the first
            return "ignores its setpoints. Check its limit switches"
        return ""
