"""A stage's drives on one CAN bus. It has no I/O: frames and the time come in."""

import math
from collections.abc import Callable, Sequence

from sparse_ilc.controller.lti.state_space import StateSpace
from sparse_ilc.plant_sim.rigs.drive import HOST_LOST, SYNC_LOST, Drive, Nameplate
from sparse_ilc.plant_sim.rigs.driven_stage import DrivenStage
from sparse_ilc.plant_sim.rigs.machine import Machine
from sparse_ilc.plant_sim.rigs.power import Power
from sparse_ilc.plant_sim.rigs.quirks import Quirk
from sparse_ilc.plant_sim.rigs.slave import STOPPED, Frame, Slave

SYNC, RESET_NODE, RESET_COMMUNICATION = 0x80, 0x81, 0x82
LOCK_STEP_PATIENCE = 0.25  # seconds; without a clock of its own, a drive cannot tell what is late


def canopen_drive(
    plate: Nameplate, dt: float, send: Callable[[Frame], None], log: Callable[[str], None]
) -> Drive[Slave]:
    return Drive(plate, dt, lambda objects: Slave(plate.node, objects, plate.quirks, send), log)


class DriveRig(DrivenStage[Slave]):
    deadline = math.inf

    def __init__(
        self, machine: Machine, plates: Sequence[Nameplate], controller: StateSpace, own_clock: bool
    ) -> None:
        self._out: list[Frame] = []
        super().__init__(machine, plates, controller, own_clock)
        for drive in self.drives:
            if Quirk.STOPPED in drive.plate.quirks:
                drive.slave.state = STOPPED

    def receive(self, frame: Frame, now: float) -> list[Frame]:
        frame_id, data = frame
        if frame_id == SYNC:
            self._synchronise(now)
        elif frame_id == 0 and len(data) == 2 and data[0] in (RESET_NODE, RESET_COMMUNICATION):
            self.restart(now, data[1], keeps_zero=data[0] == RESET_COMMUNICATION)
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
            drive.slave.apply_commands(now)
            self._watch_host(drive, now)
            drive.slave.beat(now)
        self._update_brake(now)
        return self._take_output()

    def _watch_host(self, drive: Drive[Slave], now: float) -> None:
        if now > drive.slave.host_due:
            drive.on_communication_error(HOST_LOST, "its watchdog tripped on the host's silence")
        # In lock-step, a stage that is free to move waits for its next SYNC for any time.
        waits = not self._own_clock and drive.moves_freely
        least = math.inf if waits else LOCK_STEP_PATIENCE * (not self._own_clock)
        if drive.slave.misses_sync(now, least):
            drive.on_communication_error(SYNC_LOST, "a SYNC was overdue")
        if waits and drive.closing and now - self.machine.stepped_at > LOCK_STEP_PATIENCE:
            drive.enter(Power.SWITCHED_ON, "the node disabled it")

    def _boot(self, plate: Nameplate) -> Drive[Slave]:
        return canopen_drive(plate, self.machine.dt, self._out.append, self.machine.log)

    def _take_output(self) -> list[Frame]:
        frames, self._out[:] = self._out[:], []
        return frames

    def _synchronise(self, now: float) -> None:
        synchronised = [drive for drive in self.drives if drive.slave.latch(now)]
        self._cycle(synchronised, now)
        for drive in synchronised:
            drive.slave.publish()
