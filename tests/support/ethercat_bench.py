"""The `ethercat` driver and emulated slaves on a real veth pair, with one virtual clock."""

import os
import select
import threading
import warnings
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pysoem

from sparse_ilc.config.emulated_drives import read_ethercat_plates
from sparse_ilc.config.table import Table
from sparse_ilc.drivers import DriverError
from sparse_ilc.drivers.cia402.ethercat.driver import EthercatDriver
from sparse_ilc.drivers.cia402.profile import waiting
from sparse_ilc.plant_sim import wafer
from sparse_ilc.plant_sim.rigs.drive import Nameplate
from sparse_ilc.plant_sim.rigs.ethercat import devices
from sparse_ilc.plant_sim.rigs.ethercat.namespace import INTERFACE, VethPort
from sparse_ilc.plant_sim.rigs.ethercat.rig import EthercatRig
from support.ethercat import inside
from support.rigs import wafer_machine, with_objects

FRAME_SECONDS = 2e-5


def ethercat_rig(
    events, stage=wafer, *, own_clock=True, rig=None, objects=None, slave=None, nonidealities=None
):
    """`rig` has keys of [rig], and `slave` changes the slave's description."""
    machine = wafer_machine(events, stage.plant(), nonidealities)
    positions = range(devices.FIRST_DRIVE, devices.FIRST_DRIVE + machine.stage.inputs)
    plates = [Nameplate(position, 1e-8, 1000.0, 0) for position in positions]
    plates = read_ethercat_plates(Table(rig or {}, Path("rig")), plates)
    plates = [with_objects(plate, objects or {}) for plate in plates]
    described = replace(plates[0].device.slave, **slave or {})
    plates = [replace(each, device=replace(each.device, slave=described)) for each in plates]
    return EthercatRig(machine, plates, stage.controller(), own_clock)


def _in_a_child(call):
    """For a call that keeps the GIL, which the slaves' thread needs to answer it."""

    def forked(*arguments):
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            child = os.fork()
        if not child:
            try:
                call(*arguments)
            finally:
                os._exit(0)
        os.waitpid(child, 0)

    return forked


class EthercatBench:
    """Time passes while the driver waits, and for each frame. A thread answers pysoem's frames."""

    def __init__(
        self, monkeypatch, mode="position", stage=wafer, *, limits=(np.inf, np.inf, 0.0), **keys
    ):
        rig_keys = {
            k: keys.pop(k) for k in ("rig", "objects", "slave", "nonidealities") if k in keys
        }
        self.events, self.sent, self.now, self._limits = [], [], 1000.0, limits
        self.rig = ethercat_rig(
            self.events, stage, own_clock=keys.get("clock") != "lock-step", **rig_keys
        )
        self.machine, plates = self.rig.machine, [drive.plate for drive in self.rig.drives]
        self.lose = lambda frame: False
        self.delay = lambda: FRAME_SECONDS
        self.keys = {
            "interface": INTERFACE,
            "slaves": [plate.node for plate in plates],
            "vendor_id": plates[0].device.slave.vendor_id,
            "product_code": plates[0].device.slave.product_code,
            "serial_number": [devices.serial_number(plate.node) for plate in plates],
            "mode": mode,
            "position_step": 1e-8,
            "rated_effort": 1000.0,
        } | keys
        self._lock, self._is_over, self._unanswered = threading.RLock(), False, False
        self._stack = ExitStack()
        self.port = self._stack.enter_context(closing(VethPort()))
        self._stack.enter_context(inside(self.port.address))
        self._thread = threading.Thread(target=self._serve_pysoem)
        self._thread.start()
        monkeypatch.setattr(waiting, "time", self)
        monkeypatch.setattr(waiting, "readable", self._readable)
        # SOEM's own timeouts are in real time, on a computer that may be busy.
        monkeypatch.setattr("sparse_ilc.drivers.cia402.ethercat.port.LEAST_PATIENCE", 1.0)
        monkeypatch.setattr(
            pysoem.Master, "config_dc", _in_a_child(pysoem.pysoem.CdefMaster.config_dc)
        )
        self.driver = None

    def connect(self, **changes):
        if self.driver:
            self.driver.close()
        self.driver = EthercatDriver(1000.0, **self.keys | changes)
        self.driver.adopt_limits(*(np.full(self.driver.inputs, each) for each in self._limits))
        self.driver.connect()
        return self.driver

    def close(self):
        if self.driver:
            self.driver.close()
        self._is_over = True
        self._thread.join()
        self._stack.close()

    @property
    def slaves(self):
        return [drive.slave for drive in self.rig.drives]

    @property
    def powers(self):
        return {drive.power for drive in self.rig.drives}

    def hold(self, position, ticks=50, effort=0.0):
        efforts = np.full(len(position), effort)
        return [self.driver.exchange(efforts, position) for _ in range(ticks)]

    def move(self, start, ticks=100):
        """It is left at its highest speed."""
        for tick in range(ticks):
            self.hold(start + 1e-8 * tick**2, 1)
        return start + 1e-8 * ticks**2

    def fail_and_reset(self):
        """What the node does after a fault, and then at a reset."""
        with suppress(DriverError):
            self.driver.safe_output()
        self.driver.close()
        self.driver.connect()
        self.driver.clear_fault()

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        with self._lock:
            self.now += seconds
            self.rig.advance(self.now)

    def _answer(self):
        with self._lock:
            for frame in self.port.read(0.0):
                self.sent.append(frame)
                self.now += self.delay()
                replies = [] if self.lose(frame) else self.rig.receive(frame, self.now)
                self._unanswered = not replies
                self.port.write(replies)

    def _serve_pysoem(self):
        while not self._is_over:
            select.select([self.port._socket], [], [], 0.02)
            self._answer()

    def _readable(self, source, seconds):
        self._answer()
        unanswered, self._unanswered = self._unanswered, False
        if select.select([source], [], [], 0.0 if unanswered else 2.0)[0]:
            return True
        self.sleep(max(seconds, 0.0) + 1e-9)
        return False
