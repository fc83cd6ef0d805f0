"""A drive on each axis of a stage, on one bus. It has no I/O: frames and the time come in."""

import math
from collections.abc import Sequence

import numpy as np

from sparse_ilc.controller.lti.state_space import StateSpace
from sparse_ilc.plant_sim.rigs.drive import CYCLIC_POSITION, FOLLOWING_ERROR, Drive, Nameplate
from sparse_ilc.plant_sim.rigs.machine import Machine
from sparse_ilc.plant_sim.rigs.power import Power
from sparse_ilc.plant_sim.rigs.slave import OPERATIONAL, Frame

SYNC, NMT_RESETS = 0x80, (0x81, 0x82)
BRAKING_TICKS, QUICK_STOP_TICKS = 100, 200  # a quick stop slows down, and then settles


class _Motion:
    """One axis's position loop, in counts that do not wrap."""

    def __init__(self) -> None:
        self.actual = 0
        self.demand = self.velocity = 0.0
        self.feedback = 0.0  # in the user's units
        self.stopping = 0  # ticks


class DriveRig:
    """`controller` is the drives' own position loop, from following error to effort."""

    deadline = math.inf

    def __init__(
        self, machine: Machine, plates: Sequence[Nameplate], controller: StateSpace, own_clock: bool
    ) -> None:
        self.machine, self._controller, self._own_clock = machine, controller, own_clock
        self._out: list[Frame] = []
        self.drives = [self._boot(plate) for plate in plates]
        self._motions = [_Motion() for _ in plates]
        self._state = np.zeros(controller.states)
        self._read_encoders()

    def receive(self, frame: Frame, now: float) -> list[Frame]:
        frame_id, data = frame
        if frame_id == SYNC:
            self._synchronise(now)
        elif frame_id == 0 and len(data) == 2 and data[0] in NMT_RESETS:
            self.drives = [
                self._boot(drive.plate) if data[1] in (0, drive.plate.node) else drive
                for drive in self.drives
            ]
            self._update_brake(now)
            self._read_encoders()
        else:
            for drive in self.drives:
                drive.slave.receive(frame, now)
                drive.apply_controlword()
            self._update_brake(now)
        return self._take_output()

    def advance(self, now: float) -> list[Frame]:
        machine = self.machine
        limit = min(now, *(drive.slave.host_due for drive in self.drives))
        while self._own_clock and machine.overdue(limit):
            self._step(machine.stepped_at + machine.dt, late=True)
        for drive in self.drives:
            if now > drive.slave.host_due:
                drive.on_heartbeat_lost()
            drive.slave.beat(now)
        self._update_brake(now)
        return self._take_output()

    def _boot(self, plate: Nameplate) -> Drive:
        return Drive(plate, self.machine.dt, self._out.append, self.machine.log)

    def _take_output(self) -> list[Frame]:
        frames, self._out[:] = self._out[:], []
        return frames

    def _synchronise(self, now: float) -> None:
        synchronised = [drive for drive in self.drives if drive.slave.state == OPERATIONAL]
        for drive in synchronised:
            drive.slave.latch()
            drive.apply_controlword()
        self._update_brake(now)
        if self.machine.energised and synchronised:
            self._step(now)
        for drive in synchronised:
            drive.slave.publish()

    def _update_brake(self, now: float) -> None:
        """Release the brake while any drive powers its motor, and apply it otherwise."""
        machine, powered = self.machine, any(drive.power.drives_motor for drive in self.drives)
        if powered and not machine.energised:
            self._state[:] = 0.0
            machine.energise(now)
        elif machine.energised and not powered:
            machine.make_safe(self.drives[0].reason or "a drive was reset")
            self._read_encoders()

    def _step(self, now: float, *, late: bool = False) -> None:
        """A target is reached one cycle after the SYNC that latched it."""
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

    def _effort(self, drive: Drive, motion: _Motion) -> float:
        unit = math.copysign(drive.plate.rated_effort / 1000, drive.plate.position_step)
        wanted = motion.feedback / unit if drive.power is Power.QUICK_STOP_ACTIVE else 0.0
        if drive.power is Power.OPERATION_ENABLED:
            in_position = drive.mode.value == CYCLIC_POSITION
            own = motion.feedback / unit if in_position else drive.target_torque.value
            wanted = own + drive.torque_offset.value
        given = min(max(wanted, -drive.max_torque.value), drive.max_torque.value)
        drive.torque.value = round(given)
        drive.update_statusword(limiting=given != wanted)
        return given * unit

    def _read_encoders(self) -> None:
        readings = self.machine.reading.tolist()
        for drive, motion, reading in zip(self.drives, self._motions, readings, strict=True):
            before, motion.actual = motion.actual, round(reading / drive.plate.position_step)
            drive.position.value = motion.actual + drive.plate.zero_count
            if drive.power is not Power.QUICK_STOP_ACTIVE:
                motion.velocity, motion.stopping = motion.actual - before, 0
            if not drive.power.drives_motor:
                motion.demand, motion.feedback, drive.error.value = motion.actual, 0.0, 0

    def _follow(self, drive: Drive, motion: _Motion) -> float:
        """Return the following error in the user's units, and advance the position demand."""
        stopping = drive.power is Power.QUICK_STOP_ACTIVE
        if not stopping and (not drive.power.drives_motor or drive.mode.value != CYCLIC_POSITION):
            motion.demand = motion.actual + motion.velocity
            return 0.0
        error = drive.error.value = round(motion.demand) - motion.actual
        if stopping:
            motion.stopping += 1
            motion.demand += motion.velocity * max(1 - motion.stopping / BRAKING_TICKS, 0.0)
            if motion.stopping >= QUICK_STOP_TICKS:
                drive.enter(Power.SWITCH_ON_DISABLED, "a quick stop has ended")
        else:
            target = drive.target_position.value + drive.position_offset.value
            motion.demand = motion.actual + (target - drive.position.value + 2**31) % 2**32 - 2**31
        if abs(error) > drive.error_window.value:
            drive.fail(FOLLOWING_ERROR, "its following error exceeded the window")
        return error * drive.plate.position_step
