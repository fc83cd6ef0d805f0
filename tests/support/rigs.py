"""Emulated rigs: in another process, or wired to a driver in this one for inspection."""

import tomllib
from collections import deque
from contextlib import contextmanager
from dataclasses import dataclass
from subprocess import Popen

import can
import numpy as np

from sparse_ilc.drivers.cia402 import driver as cia402
from sparse_ilc.drivers.registry import driver_class
from sparse_ilc.plant_sim import wafer
from sparse_ilc.plant_sim.rigs.drive import Nameplate
from sparse_ilc.plant_sim.rigs.drives import DriveRig
from sparse_ilc.plant_sim.rigs.machine import Machine
from sparse_ilc.plant_sim.stage import Stage
from support.processes import started


@dataclass
class RunningRig:
    process: Popen
    table: str  # the [driver] table that it printed

    @property
    def keys(self):
        return tomllib.loads(self.table)["driver"]

    def driver(self, sample_rate=1000.0, **changes):
        keys = self.keys | changes
        return driver_class(keys.pop("name"))(sample_rate, **keys)

    def next_event(self):
        return self.process.stdout.readline().strip()


@contextmanager
def running_rig(*arguments):
    with started("rig", *arguments) as process:
        lines = iter(process.stdout.readline, "")
        assert "[driver]\n" in lines, process.stderr.read()
        yield RunningRig(process, "[driver]\n" + "".join(iter(lines.__next__, "\n")))


def wafer_machine(events, plant=None, nonidealities=None):
    plant = plant or wafer.plant()
    return Machine(
        Stage(plant, wafer.DT, np.zeros(plant.outputs), 0, nonidealities), wafer.DT, events.append
    )


class Wire(can.BusABC):
    """A bus whose far end is a rig of drives. `refusals` sends fail, as on a full queue."""

    def __init__(self, rig):
        super().__init__("wire")
        self.rig, self.now, self.refusals = rig, 0.0, 0
        self.sent, self.waiting = [], deque()
        self.lose = lambda frame: False

    def send(self, message, timeout=None):
        if self.refusals:
            self.refusals -= 1
            raise can.CanOperationError("No buffer space available", 105)
        self.sent.append((message.arbitration_id, bytes(message.data)))
        self.waiting.extend(self.rig.receive(self.sent[-1], self.now))

    def wait(self, seconds):
        self.now += seconds
        self.waiting.extend(self.rig.advance(self.now))

    def _recv_internal(self, timeout):
        if not self.waiting or self.lose(frame := self.waiting.popleft()):
            return None, False
        return can.Message(arbitration_id=frame[0], data=frame[1], is_extended_id=False), False


class DriveBench:
    """The wafer stage behind one drive unless told otherwise, and a driver that is connected."""

    def __init__(
        self, monkeypatch, mode="position", *, stage=wafer, nonidealities=None, plate=None, **keys
    ):
        self.events = []
        self.machine = wafer_machine(self.events, stage.plant(), nonidealities)
        plate = {"position_step": 1e-8, "rated_effort": 1000.0, "zero_count": 0} | (plate or {})
        nodes = list(range(1, self.machine.stage.inputs + 1))
        plates = [Nameplate(node, **plate) for node in nodes]
        self.rig = DriveRig(self.machine, plates, stage.controller(), own_clock=False)
        self.drive, self.wire = self.rig.drives[0], Wire(self.rig)
        monkeypatch.setattr(cia402, "open_bus", lambda *_: self.wire)
        self._keys = {"node_ids": nodes, "mode": mode, "clock": "lock-step", "watchdog": 0.05}
        self._keys |= {"address": "can://virtual/wire?bitrate=8000000"} | plate | keys
        self.driver = self.new_driver()

    def new_driver(self):
        driver = cia402.Cia402Driver(1000.0, **self._keys)
        driver.connect()
        return driver

    def place(self, position):
        """Carry the stage there by hand."""
        self.machine.stage._position = np.array([position])
        self.machine.stage.brake()
        self.machine.reading = self.machine.stage.measure()
        self.rig._read_encoders()

    def hold(self, position, ticks=50, effort=0.0):
        efforts = np.full(len(position), effort)
        return [self.driver.exchange(efforts, position) for _ in range(ticks)]
