"""One servo drive: the objects and reactions of CiA 402, on top of a fieldbus's slave.

Like a real drive, it keeps old values and does not protect against a careless host: when it is
enabled, it follows whatever target and offsets it holds. Where its dictionary leaves a reaction
open, it takes the least helpful one that the standard allows.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Generic, Protocol, TypeVar

from sparse_ilc.plant_sim.rigs import dictionary as d
from sparse_ilc.plant_sim.rigs.description import DeviceDescription
from sparse_ilc.plant_sim.rigs.dictionary import Dictionary, require
from sparse_ilc.plant_sim.rigs.drive_types import (
    CYCLIC_POSITION,
    CYCLIC_TORQUE,
    MAX_TORQUE,
    NO_WINDOW,
    TORQUE_LIMITS,
    generic_drive,
    supported_modes,
)
from sparse_ilc.plant_sim.rigs.power import Power, after
from sparse_ilc.plant_sim.rigs.quirks import Quirk, Quirks

SYNC_LOST, HOST_LOST, FOLLOWING_ERROR, BAD_PARAMETER = 0x8100, 0x8130, 0x8611, 0x6320
REMOTE, TARGET_REACHED, LIMITING, FOLLOWING = 1 << 9, 1 << 10, 1 << 11, 1 << 12
OPENING_CYCLES = 3  # of a brake


@dataclass(frozen=True)
class Nameplate:
    node: int
    position_step: float
    rated_effort: float
    zero_count: int
    device: DeviceDescription = field(default_factory=generic_drive)
    quirks: Quirks = frozenset()
    lag: int = 1  # cycles from a target's SYNC until it is the position demand


class FieldbusSlave(Protocol):
    def send_emergency(self, code: int) -> None: ...

    def on_communication_error(self) -> None: ...


S = TypeVar("S", bound=FieldbusSlave)


class Drive(Generic[S]):
    def __init__(
        self,
        plate: Nameplate,
        dt: float,
        connect: Callable[[Dictionary], S],
        log: Callable[[str], None],
    ) -> None:
        self.plate, self._dt, self._log = plate, dt, log
        self.power, self.reason = Power.SWITCH_ON_DISABLED, ""
        self.opening = 0  # cycles until the brake is open
        self.closing = False  # it stops, and holds the axis, until the brake is closed
        self.has_halted = False  # a quick stop has ended, and the drive stays in that state
        self.has_hidden_fault = False  # which its statusword does not show yet
        self._last_controlword = 0
        objects = Dictionary(plate.device.objects, plate.node)
        find = objects.variable
        self.controlword, self.statusword = find(0x6040), find(0x6041)
        self.target_position, self.position_offset = find(0x607A), find(0x60B0)
        self.target_torque, self.torque_offset = find(0x6071), find(0x60B2)
        self.position, self.error, self.torque = find(0x6064), find(0x60F4), find(0x6077)
        self.demand = find(0x6062)
        self.max_torque, self._max_current, self._most, self._least = (
            find(index, default=MAX_TORQUE) for index in TORQUE_LIMITS
        )
        self.error_window = find(0x6065, default=NO_WINDOW)
        self._quick_stop_option = find(0x605A, default=2)
        self._mode, self.mode = find(0x6060), find(0x6061)
        self._modes = supported_modes(plate.device)
        self._mode.validate = lambda mode: require(self._has_mode(mode), d.OUT_OF_RANGE)
        self._period, self._exponent = objects.get((0x60C2, 1)), find(0x60C2, 2, default=-3)
        if plate.device.slave and self._period and not self._period.kind.writable:
            self._period = None  # on EtherCAT, it then only shows the period of SYNC0
        self._error_code, self._on_lost_host = find(0x603F), find(0x6007)
        self.controlword.value = self._error_code.value = 0
        self.slave = connect(objects)
        self.update_statusword(limiting=False)

    @property
    def is_stopping(self) -> bool:
        return self.closing or self.power is Power.QUICK_STOP_ACTIVE

    @property
    def moves_freely(self) -> bool:
        return self.power.drives_motor and not self.opening

    def limited(self, torque: float) -> float:
        limit = min(self.max_torque.value, self._max_current.value)
        return min(max(torque, -min(limit, self._least.value)), limit, self._most.value)

    def apply_controlword(self) -> None:
        """Act on the mode and the controlword as they now stand."""
        if self._has_mode(self._mode.value) and not self.power.drives_motor:
            self.mode.value = self._mode.value
        word, before, self._last_controlword = (
            self.controlword.value,
            self._last_controlword,
            self.controlword.value,
        )
        if word == before:
            return
        next_state, quirks = after(self.power, word, before), self.plate.quirks
        was_enabled = self.power is Power.OPERATION_ENABLED
        if next_state is None:
            self._log(f"Drive {self.plate.node} rejected 0x{word:04X} in {self.power.name}")
        elif next_state is Power.OPERATION_ENABLED and not self._can_cycle():
            self.fail(BAD_PARAMETER, "its mode is not set, or its period differs from the rig's")
        elif next_state is Power.SWITCHED_ON and self.moves_freely and Quirk.SLOW_BRAKE in quirks:
            self.closing = True
        else:
            if self.power is Power.FAULT and next_state is not Power.FAULT:
                self._error_code.value = 0
                self.slave.send_emergency(0)
                self._log(f"Drive {self.plate.node} had its fault reset")
            if next_state is Power.OPERATION_ENABLED and not was_enabled:
                self.opening = OPENING_CYCLES * (Quirk.LATE_BIT_12 in quirks)
            self.enter(next_state, "the node disabled it")

    def enter(self, power: Power, reason: str) -> None:
        self.power, self.reason = power, reason
        self.closing = self.has_halted = False
        self.update_statusword(limiting=False)

    def end_quick_stop(self) -> None:
        if 5 <= self._quick_stop_option.value <= 8:
            self.has_halted = True
        else:
            self.enter(Power.SWITCH_ON_DISABLED, "a quick stop has ended")

    def fail(self, code: int, reason: str) -> None:
        self._error_code.value, self.has_hidden_fault = code, False
        self.enter(Power.FAULT, f"drive {self.plate.node} has a fault: {reason}")
        self.slave.send_emergency(code)

    def on_communication_error(self, code: int, reason: str) -> None:
        """Without 0x6007, or with 0 there, it only sends an emergency and keeps its last torque."""
        reaction = self._on_lost_host.value
        self.slave.on_communication_error()
        if reaction == 1:
            self.fail(code, reason)
            return
        self.slave.send_emergency(code)
        if reaction and self.power is not Power.FAULT:  # a quick stop would need SYNCs
            self.enter(Power.SWITCH_ON_DISABLED, reason)
        elif self.power.drives_motor:
            self._log(f"Drive {self.plate.node} stays enabled, although {reason}")

    def update_statusword(self, *, limiting: bool) -> None:
        following = self.power is Power.OPERATION_ENABLED and not (self.opening or self.closing)
        bits = TARGET_REACHED * self.has_halted | LIMITING * limiting | FOLLOWING * following
        self.statusword.value = self.power | REMOTE | bits

    def _has_mode(self, mode: int) -> bool:
        """0 is no mode, and the manufacturer's own are negative."""
        return mode <= 0 or bool(self._modes >> mode - 1 & 1)

    def _can_cycle(self) -> bool:
        period = self._period.value * 10.0**self._exponent.value if self._period else self._dt
        is_cyclic = self.mode.value in (CYCLIC_POSITION, CYCLIC_TORQUE)
        return is_cyclic and math.isclose(period, self._dt, rel_tol=1e-6)
