"""A stage's drives on one EtherCAT line, behind a coupler. It has no I/O: frames and time come in.

Theory of operation. All drives have their cycle together: they take the last outputs, move the
stage, and write the inputs that the next frame collects. On their own clock that happens at SYNC0.
In lock-step it happens after each frame that distributes the time, and without SYNC0 after each
frame that brings outputs.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

from sparse_ilc.controller.lti.state_space import StateSpace
from sparse_ilc.plant_sim.rigs.dictionary import Dictionary
from sparse_ilc.plant_sim.rigs.drive import HOST_LOST, Drive, Nameplate
from sparse_ilc.plant_sim.rigs.driven_stage import DrivenStage
from sparse_ilc.plant_sim.rigs.ethercat import devices
from sparse_ilc.plant_sim.rigs.ethercat.clock import DistributedClock
from sparse_ilc.plant_sim.rigs.ethercat.controller import SlaveController
from sparse_ilc.plant_sim.rigs.ethercat.datagrams import pass_through
from sparse_ilc.plant_sim.rigs.ethercat.eeprom import eeprom_image
from sparse_ilc.plant_sim.rigs.ethercat.firmware import WATCHDOG, Firmware
from sparse_ilc.plant_sim.rigs.machine import Machine
from sparse_ilc.plant_sim.rigs.power import Power
from sparse_ilc.plant_sim.rigs.quirks import Quirk

DRIFT, DRIFT_STEP = 5e-5, -1e-5  # of the first slave's crystal, and from each to the next
_COMMUNICATION = 0x7500  # an error code


def ethercat_drive(plate: Nameplate, dt: float, log: Callable[[str], None]) -> Drive[Firmware]:
    slave = plate.device.slave
    assert slave
    image = eeprom_image(plate.device.name, slave, devices.serial_number(plate.node))
    # Every other drive has a clock of 32 bits.
    clock = DistributedClock(DRIFT + DRIFT_STEP * plate.node, 32 if plate.node % 2 else 64)
    controller = SlaveController(image, clock if slave.assign_activate else None)

    def connect(objects: Dictionary) -> Firmware:
        return Firmware(controller, slave, objects, dt)

    drive = Drive(plate, dt, connect, log)
    drive.slave.on_leaving_op = partial(_lose_outputs, drive)
    return drive


def _lose_outputs(drive: Drive[Firmware], code: int) -> None:
    """Outside OP, a drive must not go on with its last setpoints, whatever 0x6007 says."""
    reason = "its watchdog tripped on the host's silence" if code == WATCHDOG else "it left OP"
    if drive.power.drives_motor and drive.slave.objects.variable(0x6007).value:
        drive.on_communication_error(HOST_LOST, reason)
    elif drive.power is not Power.FAULT:
        drive.enter(Power.SWITCH_ON_DISABLED, reason)
        if Quirk.EXIT_FAULT in drive.plate.quirks and (0x603F, 0) in drive.slave.objects:
            drive.slave.objects[0x603F, 0].value, drive.has_hidden_fault = _COMMUNICATION, True


class EthercatRig(DrivenStage[Firmware]):
    def __init__(
        self, machine: Machine, plates: Sequence[Nameplate], controller: StateSpace, own_clock: bool
    ) -> None:
        super().__init__(machine, plates, controller, own_clock)
        image = eeprom_image("Emulated coupler", devices.COUPLER, 0)
        self.coupler = SlaveController(image, DistributedClock(DRIFT))
        self.cabling = list(range(len(plates)))  # the axes that are plugged in, along the line

    @property
    def deadline(self) -> float:
        """The next SYNC0 of the first drive that has one."""
        pulses = (drive.slave.next_pulse for drive in self.drives if self._own_clock)
        return next(filter(math.isfinite, pulses), math.inf)

    def receive(self, frame: bytes, now: float) -> list[bytes]:
        self.advance(now)
        line = [self.coupler, *(self.drives[axis].slave.controller for axis in self.cabling)]
        for position, controller in enumerate(line, 1):
            controller.connect(len(line) - position)
        if not (passed := pass_through(frame, line, now)):
            return []
        if self.coupler.request is not None:  # without firmware, it shows what is requested
            self.coupler.show_state(self.coupler.request & 0x0F, 0)
        for drive in self.drives:
            if drive.slave.run() and Quirk.CYCLE_ONLY not in drive.plate.quirks:
                drive.apply_controlword()
        reply, has_time = passed
        if any(drive.slave.sync0_period for drive in self.drives):
            is_due = has_time and not self._own_clock
        else:
            is_due = any(drive.slave.has_new_outputs for drive in self.drives)
        if is_due:
            self._synchronise(now)
        self._update_brake(now)
        return [reply]

    def advance(self, now: float) -> list[bytes]:
        while (pulse := self.deadline) <= now:
            self._watch(pulse)
            if not self.machine.energised:  # pulses that nobody has answered change nothing
                pulse += (now - pulse) // self.machine.dt * self.machine.dt
            for drive in self.drives:
                if clock := drive.slave.controller.clock:
                    clock.skip_to(pulse + self.machine.dt / 2)
            self._synchronise(pulse)
        self._watch(now)
        return []

    def _boot(self, plate: Nameplate) -> Drive[Firmware]:
        return ethercat_drive(plate, self.machine.dt, self.machine.log)

    def _watch(self, now: float) -> None:
        for drive in self.drives:
            drive.slave.watch(now)
        self._update_brake(now)

    def _synchronise(self, now: float) -> None:
        late = not any(drive.slave.has_new_outputs for drive in self.drives)
        synchronised = [drive for drive in self.drives if drive.slave.latch()]
        for drive in synchronised:
            if drive.has_hidden_fault:
                drive.fail(_COMMUNICATION, "it had left OP")
        self._cycle(synchronised, now, late=late)
        for drive in synchronised:
            drive.slave.publish()
