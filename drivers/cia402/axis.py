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
        self.problem = ""  # the first problem that the drive has reported since its setup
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
        return not self._awaited or bool(self.problem)

    @property
    def faulted(self) -> bool:
        return bool(self.problem) or o.has_fault(self.status)

    def start_at(self, raw: int) -> None:
        self._counts += _wrapped(raw - self._zero - self._counts)
        self._operational = True

    def setpoint(self, controlword: int, position: float, effort: float) -> bytes:
        """The RPDO for the next SYNC, whose answers are then awaited."""
        torque = round(effort / self._effort_step)
        if abs(torque) > _MAX_TORQUE:
            raise DriverError(
                f"an effort of {effort:.4g} exceeds the torque range of drive {self.node}. Check "
                "driver.rated_effort and limits.effort"
            )
        self._awaited = set(o.TPDO_IDS[: len(self._mode.from_drive)])
        pdo = self._mode.to_drive
        if not self._mode.closes_loop:
            return struct.pack(pdo.layout, controlword, torque)
        target = _wrapped(round(position / self._position_step) + self._zero)
        return struct.pack(pdo.layout, controlword, target, torque)

    def on_frame(self, kind: int, data: bytes) -> None:
        """`kind` is the frame's COB-ID minus the node id."""
        if kind in self._awaited:
            number = o.TPDO_IDS.index(kind)
            pdo = self._mode.from_drive[number]
            if len(data) < pdo.size:
                self.problem = "sends a PDO that is too short. It has probably lost its mapping"
            elif number:
                self._error, self._torque = struct.unpack_from(pdo.layout, data)
            else:
                self.status, raw = struct.unpack_from(pdo.layout, data)
                self._counts += _wrapped(raw - self._zero - self._counts)
            self._awaited.remove(kind)
        elif kind == o.EMERGENCY and (code := int.from_bytes(data[:2], "little")):
            self.problem = self.problem or f"reports {o.error_text(code)}"
        elif kind == o.HEARTBEAT and data:
            self._operational = data[0] == o.OPERATIONAL
            if data[0] == o.BOOTED:
                self.problem = self.problem or "has restarted. Its supply voltage probably dipped"

    def diagnose(self, *, enabled: bool) -> str:
        """Describe what is wrong after a SYNC, or return an empty string."""
        if self.faulted:
            return self.problem or "has a fault. See its display"
        if self._awaited:
            reason = "Check its cable" if self._operational else "It has left the operational state"
            return f"did not answer a SYNC. {reason}"
        if enabled and not o.State.OPERATION_ENABLED.holds(self.status):
            return (
                f"has changed to {o.state_name(self.status)}. A limit switch or its "
                "safe-torque-off input was probably triggered"
            )
        if enabled and not self.status & (o.FOLLOWING | o.LIMITING):  # a limit may clear FOLLOWING
            return "ignores its setpoints. Check its limit switches"
        return ""
