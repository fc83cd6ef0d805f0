"""A drive on each axis of a stage, on any fieldbus: the position loops and the brake."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence
from typing import Generic

import numpy as np

from sparse_ilc.controller.lti.state_space import StateSpace
from sparse_ilc.plant_sim.rigs.drive import FOLLOWING_ERROR, Drive, Nameplate, S
from sparse_ilc.plant_sim.rigs.drive_types import CYCLIC_POSITION
from sparse_ilc.plant_sim.rigs.machine import Machine
from sparse_ilc.plant_sim.rigs.power import Power
from sparse_ilc.plant_sim.rigs.quirks import Quirk

BRAKING_TICKS, QUICK_STOP_TICKS = 100, 200  # a quick stop slows down, and then settles
CLOSING_TICKS = 20  # of a slow brake


class _Motion:
    """One axis's position loop, in counts that do not wrap."""

    def __init__(self, zero_count: int) -> None:
        self.actual, self.zero_count = 0, zero_count
        self.demand = self.velocity = 0.0
        self.feedback = 0.0  # in the user's units
        self.stopping = 0  # ticks
        self.targets: deque[int] = deque()  # on their way to the demand


class DrivenStage(ABC, Generic[S]):
    """`controller` is the drives' own position loop, from following error to effort."""

    def __init__(
        self, machine: Machine, plates: Sequence[Nameplate], controller: StateSpace, own_clock: bool
    ) -> None:
        self.machine, self._controller, self._own_clock = machine, controller, own_clock
        self.drives = [self._boot(plate) for plate in plates]
        self._motions = [_Motion(plate.zero_count) for plate in plates]
        self._state = np.zeros(controller.states)
        self._read_encoders()

    def restart(self, now: float, node: int = 0, *, keeps_zero: bool = False) -> None:
        """Cycle the power of one drive, or of all. An incremental encoder then counts from 0."""
        for number, (drive, motion) in enumerate(zip(self.drives, self._motions, strict=True)):
            if node in (0, drive.plate.node):
                self.drives[number] = self._boot(drive.plate)
                self._update_brake(now)
                motion.zero_count = motion.zero_count if keeps_zero else -motion.actual
        self._read_encoders()

    def home(self) -> None:
        """What a user does with the manufacturer's tool."""
        for drive, motion in zip(self.drives, self._motions, strict=True):
            if not drive.power.drives_motor:
                motion.zero_count = drive.plate.zero_count
        self._read_encoders()

    @abstractmethod
    def _boot(self, plate: Nameplate) -> Drive[S]: ...

    def _cycle(self, synchronised: Sequence[Drive[S]], now: float, *, late: bool = False) -> None:
        """These drives have latched their setpoints."""
        for drive in synchronised:
            drive.opening = max(drive.opening - 1, 0)
            drive.apply_controlword()
        self._update_brake(now)
        if self.machine.energised and synchronised:
            self._step(now, late=late)

    def _update_brake(self, now: float) -> None:
        """Release the brake while any drive powers its motor, and apply it otherwise."""
        machine, powered = self.machine, any(drive.moves_freely for drive in self.drives)
        if powered and not machine.energised:
            self._state[:] = 0.0
            machine.energise(now)
        elif machine.energised and not powered:
            if any(self._drops_load(drive) for drive in self.drives):
                for _ in range(CLOSING_TICKS):
                    machine.stage.advance(np.zeros(len(self.drives)))
            machine.make_safe(self.drives[0].reason or "a drive was reset")
            self._read_encoders()

    def _drops_load(self, drive: Drive[S]) -> bool:
        """Only "disable operation" keeps the torque until a slow brake has closed."""
        return Quirk.SLOW_BRAKE in drive.plate.quirks and drive.power is not Power.SWITCHED_ON

    def _step(self, now: float, *, late: bool = False) -> None:
        pairs = list(zip(self.drives, self._motions, strict=True))
        efforts = [self._effort(drive, motion) for drive, motion in pairs]
        self.machine.step(np.array(efforts), now, late=late)
        self._read_encoders()
        errors = np.array([self._follow(drive, motion) for drive, motion in pairs])
        a, b, c, d = self._controller.matrices
        feedback, self._state = c @ self._state + d @ errors, a @ self._state + b @ errors
        for (drive, motion), value in zip(pairs, feedback.tolist(), strict=True):
            motion.feedback = value
            if self.machine.stage.saturated and drive.power.drives_motor:
                drive.update_statusword(limiting=True)
        self._update_brake(now)

    def _effort(self, drive: Drive[S], motion: _Motion) -> float:
        unit = math.copysign(drive.plate.rated_effort / 1000, drive.plate.position_step)
        wanted = motion.feedback / unit if drive.power is Power.QUICK_STOP_ACTIVE else 0.0
        cut = 0
        if drive.power is Power.OPERATION_ENABLED:
            in_position = drive.mode.value == CYCLIC_POSITION
            target = 0 if in_position else drive.target_torque.value
            feedback = motion.feedback / unit if in_position or drive.closing else 0.0
            wanted = target + feedback + drive.torque_offset.value
            cut = drive.target_torque.excess * (not in_position) + drive.torque_offset.excess
        given = drive.limited(wanted - cut)
        drive.torque.value = round(given)
        drive.update_statusword(limiting=given != wanted)
        return given * unit

    def _read_encoders(self) -> None:
        readings = self.machine.reading.tolist()
        for drive, motion, reading in zip(self.drives, self._motions, readings, strict=True):
            before, motion.actual = motion.actual, round(reading / drive.plate.position_step)
            drive.position.value = motion.actual + motion.zero_count
            if not drive.is_stopping:
                motion.velocity, motion.stopping = motion.actual - before, 0
            if not drive.moves_freely:
                motion.demand, motion.feedback, drive.error.value = motion.actual, 0.0, 0
                motion.targets = deque([motion.actual] * (drive.plate.lag - 1))
                drive.demand.value = drive.position.value

    def _follow(self, drive: Drive[S], motion: _Motion) -> float:
        """Return the following error in the user's units, and advance the position demand."""
        stopping = drive.is_stopping
        if not stopping and (not drive.power.drives_motor or drive.mode.value != CYCLIC_POSITION):
            motion.demand = motion.actual + motion.velocity
            return 0.0
        error = drive.error.value = round(motion.demand) - motion.actual
        drive.demand.value = drive.position.value + error
        if stopping:
            motion.stopping += 1
            motion.demand += motion.velocity * max(1 - motion.stopping / BRAKING_TICKS, 0.0)
            if drive.closing and motion.stopping >= BRAKING_TICKS + CLOSING_TICKS:
                drive.enter(Power.SWITCHED_ON, "the node disabled it")
            elif motion.stopping >= QUICK_STOP_TICKS:
                drive.end_quick_stop()
        else:
            target = drive.target_position.value + drive.position_offset.value
            ahead = (target - drive.position.value + 2**31) % 2**32 - 2**31
            motion.targets.append(motion.actual + ahead)
            motion.demand = motion.targets.popleft()
        if 0 < drive.error_window.value % 2**32 < abs(error):  # 0 is off, as on many drives
            drive.fail(FOLLOWING_ERROR, "its following error exceeded the window")
        return error * drive.plate.position_step
