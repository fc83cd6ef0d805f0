"""Drives on one EtherCAT bus.

Theory of operation. Drives that are disabled wait in PRE-OP, where their parameters can be written
and no frame is due. Enabling starts SYNC0 and the cycle, and takes them through SAFE-OP to OP. The
other slaves stay in PRE-OP, outside the process image. A frame brings back the inputs of the last
SYNC0, and its outputs act at the next one, so the inputs answer the outputs one cycle late.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from sparse_ilc.drivers.base import DriverError
from sparse_ilc.drivers.cia402.ethercat import al_states, clocks, frames, watchdog
from sparse_ilc.drivers.cia402.ethercat import registers as r
from sparse_ilc.drivers.cia402.ethercat.coe import CoeClient
from sparse_ilc.drivers.cia402.ethercat.configurator import CoeConfigurator
from sparse_ilc.drivers.cia402.ethercat.cycle import Cycle
from sparse_ilc.drivers.cia402.ethercat.identity import Identity, require_identities
from sparse_ilc.drivers.cia402.ethercat.image import MappedDrive, ProcessImage
from sparse_ilc.drivers.cia402.ethercat.pacing import Pacer
from sparse_ilc.drivers.cia402.ethercat.port import Port
from sparse_ilc.drivers.cia402.ethercat.registers import State
from sparse_ilc.drivers.cia402.ethercat.scan import Slave, count_slaves, scan
from sparse_ilc.drivers.cia402.profile import waiting
from sparse_ilc.drivers.cia402.profile.axis import Axis
from sparse_ilc.drivers.cia402.profile.driver import is_emulated
from sparse_ilc.drivers.cia402.profile.fieldbus import Fieldbus, Location
from sparse_ilc.drivers.cia402.profile.modes import UnsuitableError
from sparse_ilc.drivers.cia402.profile.objects import Entry
from sparse_ilc.drivers.cia402.profile.parameters import Parameters

SAFE_OP_CYCLES = 20  # some drives want to see regular outputs and SYNC0 before they accept OP
LAST_CYCLES = 3  # the last controlword acts only at a SYNC0 in OP


class EthercatBus(CoeConfigurator, Fieldbus):
    """`shift` is the time from a frame to the next SYNC0; None in lock-step."""

    nodes_key, delay = "slaves", 1

    def __init__(
        self,
        interface: str,
        identities: Sequence[Identity],
        period: float,
        watchdog: float,
        shift: float | None,
    ) -> None:
        super().__init__(period, watchdog)
        self._interface, self.identities, self._shift = interface, identities, shift
        self.paces = shift is not None
        self._axes: list[Axis] = []
        self._slaves: list[Slave] = []
        self._drives: dict[int, CoeClient] = {}
        self._unproved: list[int] = []
        self._opened: Port | None = None
        self._cycle: Cycle | None = None

    @property
    def _port(self) -> Port:
        assert self._opened
        return self._opened

    @property
    def _reference(self) -> int | None:
        return next((slave.position for slave in self._slaves if slave.has_dc), None)

    def slave(self, position: int) -> Slave:
        return self._slaves[position - 1]

    def open(self, axes: Sequence[Axis]) -> None:
        self._opened = port = Port(self._interface, self.watchdog)
        self._axes, self._drives = list(axes), {a.node: CoeClient(port, a.node) for a in axes}
        try:
            self._scan()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._port.close()
        self._opened, self._cycle, self._drives = None, None, {}

    def location(self) -> Location:
        """Every emulated rig has an interface of the same name."""
        is_rig = is_emulated(self._drives[self._axes[0].node])
        return Location(f"ethercat/{self._interface}", self._port.hardware_address * is_rig)

    def reach(self, node: int) -> Parameters:
        """After a restart of the drive or the reference clock, a whole bus is scanned again."""
        status, clock = al_states.read_statuses(self._port, [node, self._reference or node])
        if not status and count_slaves(self._port) < max(self._drives):
            raise DriverError(f"drive {node} {al_states.DISAPPEARED}")
        if not status or not clock or status.state in (State.INIT, State.BOOT):
            self._scan()
        elif not status.is_in(State.PRE_OP):
            self._drives[node].is_pre_operational = False
        return self._drives[node]

    def poll(self) -> None:
        if self._cycle:
            self._cycle.feed_watchdogs(self.watchdog)
            return
        for axis in self._axes:
            self.reach(axis.node)
            (status,) = self._port.ask(frames.read(axis.node, r.MAILBOX_IN_STATUS, 1))
            if status and status & r.MAILBOX_FULL:
                self._drives[axis.node].read_mailbox()

    def marker(self, drive: Parameters) -> Entry:
        return watchdog.TIME

    def arm(self, drive: Parameters) -> None:
        milliseconds = math.ceil(1000 * self.watchdog - 1e-6)
        drive.write(watchdog.TIME, milliseconds)
        if drive.read(watchdog.TIME) != milliseconds:
            raise self._without_watchdog(drive)

    def disarm(self, drive: Parameters) -> None:
        """The watchdog has no effect in PRE-OP."""
        self._drives[drive.node].make_pre_operational()
        clocks.stop_sync0(self._port, drive.node)

    def start(self, tick: Callable[[], object]) -> bool:
        """Many drives do not declare their watchdog, so only a trip shows that they obey it."""
        self._start(tick)
        if not self._unproved:
            return False
        self._cycle = None
        deaf = watchdog.trip(self._port, self._unproved, self.watchdog)
        al_states.bring_to(self._port, list(self._drives), State.PRE_OP)
        if deaf:
            raise self._without_watchdog(self._drives[deaf[0]])
        self._unproved = []
        self._start(tick)
        return True

    def cycle(self, patience: float = math.inf) -> int:
        if not self._cycle:
            raise DriverError("the cycle is not running")
        return self._cycle.exchange(min(self.watchdog, patience if self.paces else math.inf))

    def stop(self, tick: Callable[[], object]) -> None:
        """The cycle goes on until the drives are in PRE-OP, or their watchdogs would trip."""
        if self._cycle:
            self._cycle.is_operational = False
        positions = [axis.node for axis in self._axes if not axis.silence]
        if positions:
            with suppress(DriverError):  # each drive is reached and checked again afterwards
                for _ in range(LAST_CYCLES):
                    tick()
                al_states.bring_to(self._port, positions, State.PRE_OP, tick)
        self._cycle = None

    def fall_silent(self) -> None:
        self._cycle = None

    def _start(self, tick: Callable[[], object]) -> None:
        port, positions = self._port, list(self._drives)
        timed = [each for each in positions if self.slave(each).has_dc]
        reference = self._reference if timed else None
        image = ProcessImage(
            [
                MappedDrive(axis, self.slave(axis.node).sync_managers, *self.fields[axis.node])
                for axis in self._axes
            ],
            reference,
        )
        for writes in image.configuration():
            port.ask(*writes)
        start, origin = 0, waiting.now()
        if reference:
            clocks.align(port, reference, timed)
            start, origin = clocks.start_sync0(port, timed, self.period)
        pacer = Pacer(self.period, self._shift, origin, start) if self._shift else None
        self._cycle = cycle = Cycle(port, image, self._axes, pacer)
        for drive in self._drives.values():
            drive.is_pre_operational = False
        tick()  # the outputs are valid before a drive can look at them
        al_states.bring_to(port, positions, State.SAFE_OP, tick)
        while pacer and waiting.now() < origin:
            tick()
        for _ in range(SAFE_OP_CYCLES):
            tick()
        al_states.bring_to(port, positions, State.OP, tick)
        for position in positions:
            tick()
            if not watchdog.is_running(port, position):
                raise self._without_watchdog(self._drives[position])
        cycle.is_operational = True
        tick()

    def _scan(self) -> None:
        self._cycle, self._slaves = None, []
        slaves = scan(self._port)
        require_identities(self.identities, slaves)
        self._slaves = slaves
        self._unproved = [n for n in self._drives if not self.slave(n).declares_watchdog]
        for axis in self._axes:
            self._port.master.slaves[axis.node - 1].add_emergency_callback(partial(_tell, axis))
            drive, slave = self._drives[axis.node], self.slave(axis.node)
            drive.is_pre_operational = True
            if not slave.is_drive:
                raise DriverError(
                    f"slave {axis.node} ({slave.name}) does not answer as a CiA 402 drive. Check "
                    "driver.slaves, and the slave's display"
                )
            axis.restarts.verify(drive, watchdog.TIME)

    def _without_watchdog(self, drive: Parameters) -> DriverError:
        return UnsuitableError(
            drive,
            "has a SyncManager watchdog that does not work",
            "Nothing would stop it if the node died, so it cannot be used",
        )


def _tell(axis: Axis, emergency: Any) -> None:
    axis.on_emergency(emergency.error_code, is_error=bool(emergency.error_reg))
