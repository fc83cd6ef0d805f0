"""One servo drive: the objects and reactions of CiA 402, on top of a CANopen device.

Like a real drive, it keeps old values and does not protect against a careless host: when it is
enabled, it follows whatever target and offsets it holds.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from sparse_ilc.plant_sim.rigs import dictionary as d
from sparse_ilc.plant_sim.rigs.dictionary import Dictionary, Variable, require
from sparse_ilc.plant_sim.rigs.power import Power, after
from sparse_ilc.plant_sim.rigs.slave import Frame, Slave

CYCLIC_POSITION, CYCLIC_TORQUE = 8, 10
HOST_LOST, FOLLOWING_ERROR, BAD_PARAMETER = 0x8130, 0x8611, 0x6320
REMOTE, LIMITING, FOLLOWING = 1 << 9, 1 << 11, 1 << 12
MAX_TORQUE = 5000  # thousandths of the rated effort

# The profile's default mappings: the word alone, then with the mode, then with a position.
_MAPPINGS = [
    *([0x60400010], [0x60400010, 0x60600008], [0x60400010, 0x607A0020], []),
    *([0x60410010], [0x60410010, 0x60610008], [0x60410010, 0x60640020], []),
]


@dataclass(frozen=True)
class Nameplate:
    node: int
    position_step: float
    rated_effort: float
    zero_count: int


def _setpoint(size: int) -> Variable:
    return Variable(size, signed=True, mappable=True)


def _actual(size: int) -> Variable:
    return Variable(size, signed=True, mappable=True, writable=False)


class Drive:
    def __init__(
        self,
        plate: Nameplate,
        dt: float,
        send: Callable[[Frame], None],
        log: Callable[[str], None],
    ) -> None:
        self.plate, self._dt, self._log = plate, dt, log
        self.power, self.reason = Power.SWITCH_ON_DISABLED, ""
        self._last_controlword = 0
        self.controlword, self.statusword = Variable(2, mappable=True), _actual(2)
        self.target_position, self.position_offset = _setpoint(4), _setpoint(4)
        self.target_torque, self.torque_offset = _setpoint(2), _setpoint(2)
        self.position, self.error, self.torque = _actual(4), _actual(4), _actual(2)
        self.max_torque, self.error_window = Variable(2, MAX_TORQUE), Variable(4, 2**32 - 1)
        self._mode, self.mode = _setpoint(1), _actual(1)
        self._period, self._exponent = Variable(1, 10), Variable(1, -3, signed=True)
        self._error_code = Variable(2, writable=False)
        self._on_lost_host = Variable(2, validate=lambda code: require(code <= 3, d.OUT_OF_RANGE))
        plain = {
            0x1000: Variable(4, 0x00020192, writable=False),
            0x6007: self._on_lost_host,
            0x603F: self._error_code,
            0x6040: self.controlword,
            0x6041: self.statusword,
            0x6060: self._mode,
            0x6061: self.mode,
            0x6064: self.position,
            0x6065: self.error_window,
            0x6071: self.target_torque,
            0x6072: self.max_torque,
            0x6077: self.torque,
            0x607A: self.target_position,
            0x60B0: self.position_offset,
            0x60B2: self.torque_offset,
            0x60F4: self.error,
            0x6502: Variable(4, 1 << 7 | 1 << 9, writable=False),
        }
        objects = Dictionary({(index, 0): variable for index, variable in plain.items()})
        objects[0x1018, 1] = Variable(4, 0, writable=False)  # no vendor
        objects[0x1018, 2] = Variable(4, int.from_bytes(b"SILC", "little"), writable=False)
        objects[0x60C2, 1], objects[0x60C2, 2] = self._period, self._exponent
        self.slave = Slave(plate.node, objects, _MAPPINGS, send)
        self.update_statusword(limiting=False)

    def apply_controlword(self) -> None:
        """Act on the mode and the controlword as they now stand."""
        if self._mode.value in (CYCLIC_POSITION, CYCLIC_TORQUE) and not self.power.drives_motor:
            self.mode.value = self._mode.value
        word, before, self._last_controlword = (
            self.controlword.value,
            self._last_controlword,
            self.controlword.value,
        )
        if word == before:
            return
        next_state = after(self.power, word, before)
        if next_state is None:
            self._log(f"Drive {self.plate.node} rejected 0x{word:04X} in {self.power.name}")
        elif next_state is Power.OPERATION_ENABLED and not self._can_cycle():
            self.fail(BAD_PARAMETER, "its mode is not set, or its period differs from the rig's")
        else:
            if self.power is Power.FAULT and next_state is not Power.FAULT:
                self._error_code.value = 0
                self.slave.send_emergency(0)
                self._log(f"Drive {self.plate.node} had its fault reset")
            self.enter(next_state, "the node disabled it")

    def enter(self, power: Power, reason: str) -> None:
        self.power, self.reason = power, reason
        self.update_statusword(limiting=False)

    def fail(self, code: int, reason: str) -> None:
        self._error_code.value = code
        self.enter(Power.FAULT, f"drive {self.plate.node} has a fault: {reason}")
        self.slave.send_emergency(code)

    def on_heartbeat_lost(self) -> None:
        """React to a lost heartbeat. By default, as on many drives, only send an emergency."""
        reason, reaction = "its watchdog tripped on the host's heartbeat", self._on_lost_host.value
        self.slave.on_heartbeat_lost()
        if reaction == 1:
            self.fail(HOST_LOST, reason)
            return
        self.slave.send_emergency(HOST_LOST)
        if reaction and self.power is not Power.FAULT:  # a quick stop would need SYNCs
            self.enter(Power.SWITCH_ON_DISABLED, reason)

    def update_statusword(self, *, limiting: bool) -> None:
        following = self.power is Power.OPERATION_ENABLED
        self.statusword.value = self.power | REMOTE | LIMITING * limiting | FOLLOWING * following

    def _can_cycle(self) -> bool:
        period = self._period.value * 10.0**self._exponent.value
        return bool(self.mode.value) and math.isclose(period, self._dt, rel_tol=1e-6)
