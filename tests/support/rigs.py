"""Emulated rigs: in another process, or wired to a driver in this one for inspection."""

import tomllib
from collections import deque
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path
from subprocess import Popen

import can
import numpy as np

from sparse_ilc.config.emulated_drives import read_plates
from sparse_ilc.config.table import Table
from sparse_ilc.drivers import DriverError
from sparse_ilc.drivers.cia402 import driver as cia402
from sparse_ilc.drivers.cia402.profile import waiting
from sparse_ilc.drivers.registry import driver_class
from sparse_ilc.plant_sim import wafer
from sparse_ilc.plant_sim.rigs.drive import Nameplate
from sparse_ilc.plant_sim.rigs.drives import DriveRig
from sparse_ilc.plant_sim.rigs.machine import Machine
from sparse_ilc.plant_sim.rigs.ports import as_frame, as_message
from sparse_ilc.plant_sim.stage import Stage
from support.eds import changed
from support.processes import started

FRAME_SECONDS = 1e-5


@dataclass
class RunningRig:
    process: Popen
    table: str  # the [driver] table that it printed
    enter: list[str]  # for an EtherCAT rig, the words before a command in its namespace

    @property
    def namespace(self):
        """The id of a process in it."""
        return int(self.enter[1].partition("=")[2])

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
        preamble = "".join(takewhile("[driver]\n".__ne__, lines))
        assert "put this in its file" in preamble, process.stderr.read()
        enter = preamble.partition("in there with:")[2].partition("\n")[0].split()
        yield RunningRig(process, "[driver]\n" + "".join(iter(lines.__next__, "\n")), enter)


def wafer_machine(events, plant=None, nonidealities=None):
    plant = plant or wafer.plant()
    return Machine(
        Stage(plant, wafer.DT, np.zeros(plant.outputs), 0, nonidealities), wafer.DT, events.append
    )


class Wire(can.BusABC):
    """A bus whose far end is a rig of drives, and the clock of both ends.

    Time passes only while the driver waits. `refusals` sends fail, as on a full queue.
    """

    def __init__(self, rig):
        super().__init__("wire")
        self.rig, self.now, self.refusals = rig, 0.0, 0
        self.sent, self.waiting = [], deque()
        self.lose = lambda frame: False
        self.unplugged = False

    def send(self, message, timeout=None):
        if self.refusals:
            self.refusals -= 1
            raise can.CanOperationError("No buffer space available", 105)
        self.sent.append(as_frame(message))
        self.wait(FRAME_SECONDS)
        if not self.unplugged:
            self.waiting.extend(self.rig.receive(self.sent[-1], self.now))

    def wait(self, seconds):
        self.now += seconds
        self.waiting.extend(self.rig.advance(self.now))

    def monotonic(self):
        return self.now

    sleep = wait

    def __del__(self):
        self.shutdown()

    def recv(self, timeout=None):
        if not self.waiting and timeout:
            self.wait(min(timeout, 0.005) + 1e-9)
        while self.waiting:
            if not self.lose(frame := self.waiting.popleft()) and not self.unplugged:
                return as_message(frame)
        return None


def plates_for(nodes, *, eds=None, quirks=None, parameters=None, lag=None, without=(), **scaling):
    """As the keys of [rig] give them. The objects `without` are then taken away."""
    keys = {"eds": eds and str(eds), "quirks": quirks, "parameters": parameters, "lag": lag}
    table = Table({key: value for key, value in keys.items() if value is not None}, Path("rig"))
    plates = read_plates(table, [Nameplate(node, **scaling) for node in nodes])
    objects = {k: v for k, v in plates[0].device.objects.items() if k[0] not in without}
    return [replace(plate, device=replace(plate.device, objects=objects)) for plate in plates]


def with_objects(plate, objects):
    objects = changed(plate.device.objects, objects)
    return replace(plate, device=replace(plate.device, objects=objects))


class DriveBench:
    """The wafer stage behind one drive unless told otherwise, and a driver that is connected."""

    def __init__(
        self,
        monkeypatch,
        mode="position",
        *,
        stage=wafer,
        nonidealities=None,
        plate=None,
        rig=None,
        objects=None,
        limits=(np.inf, np.inf, 0.0),
        connect=True,
        **keys,
    ):
        """`limits` are the node's effort and following error, and its holding effort."""
        self.events, self._limits = [], limits
        self.machine = wafer_machine(self.events, stage.plant(), nonidealities)
        plate = {"position_step": 1e-8, "rated_effort": 1000.0, "zero_count": 0} | (plate or {})
        nodes = list(range(1, self.machine.stage.inputs + 1))
        plates = [with_objects(p, objects or {}) for p in plates_for(nodes, **plate, **rig or {})]
        own_clock = keys.get("clock") == "node"
        self.rig = DriveRig(self.machine, plates, stage.controller(), own_clock)
        self.wire = Wire(self.rig)
        monkeypatch.setattr(cia402, "open_bus", self._open)
        monkeypatch.setattr(waiting, "time", self.wire)
        self.keys = {"node_ids": nodes, "mode": mode, "clock": "lock-step", "watchdog": 0.05}
        self.keys |= {"address": "can://virtual/wire?bitrate=8000000"} | plate | keys
        self.driver = self.new_driver() if connect else None

    @property
    def drive(self):
        return self.rig.drives[0]

    def _open(self, *_):
        """What was sent while nobody listened is gone."""
        self.wire.wait(0.0)
        self.wire.waiting.clear()
        return self.wire

    def new_driver(self):
        driver = cia402.Cia402Driver(1000.0, **self.keys)
        driver.adopt_limits(*(np.full(driver.inputs, each) for each in self._limits))
        driver.connect()
        return driver

    def value(self, index, sub=0):
        return self.drive.slave.objects[index, sub].value

    def place(self, position):
        """Carry the stage there by hand."""
        self.machine.stage._position = np.array([position])
        self.machine.stage.brake()
        self.machine.reading = self.machine.stage.measure()
        self.rig._read_encoders()

    def hold(self, position, ticks=50, effort=0.0):
        efforts = np.full(len(position), effort)
        return [self.driver.exchange(efforts, position) for _ in range(ticks)]

    def fail_and_reset(self):
        """What the node does after a fault, and then at a reset."""
        with suppress(DriverError):
            self.driver.safe_output()
        self.driver.close()
        self.driver.connect()
        self.driver.clear_fault()
