"""The fault campaign's machine as an emulated CANopen drive, in a process of its own."""

import time
from contextlib import closing

from sparse_ilc.drivers.cia402.driver import Cia402Driver
from sparse_ilc.plant_sim import wafer
from sparse_ilc.plant_sim.rigs.drives import DriveRig
from sparse_ilc.plant_sim.rigs.machine import Machine as Emulated
from sparse_ilc.plant_sim.rigs.ports import TerminalPort
from sparse_ilc.plant_sim.stage import Stage
from support.campaign import FORK, Machine
from support.nodes import node_settings
from support.rigs import plates_for

SCALING = {"position_step": 1e-8, "rated_effort": 400.0, "zero_count": 0}
BOOT_SECONDS = 0.15
QUIRKS = ["deferred-nmt", "nmt-stopped", "no-rtr", "late-bit-12"]


class DriveMachine(Machine):
    """Its operator homes the axis only when a message says so."""

    endings_per_fault = 2  # an unheard restart in motion is first a silent drive

    def __init__(self):
        super().__init__({"drive restarts": 3, "drive restarts unheard": 3})
        # Ticks until the restart; 1 is at once, whether or not the stage is moving.
        self.countdown, self.unheard, self.is_lost, self.homing, self.enabled_while_lost = (
            FORK.RawValue("i") for _ in range(5)
        )
        self.port = TerminalPort(None)
        self.process = FORK.Process(target=self._serve, daemon=True)
        self.process.start()

    def settings(self, seed):
        keys = {"address": self.port.address, "node_ids": 1, "mode": "torque", **SCALING}
        driver = Cia402Driver(1000.0, clock="lock-step", **keys)
        return node_settings(driver, effort=self.effort, travel=self.travel)

    def inject(self, fault, random):
        self.unheard.value = "unheard" in fault
        self.countdown.value = random.choice([1, random.randint(2, 1500)])
        _wait_while(lambda: self.countdown.value == 1)

    def recover(self, message):
        if "Home the axis" in message:
            self.homing.value = True
            _wait_while(lambda: self.homing.value)

    def close(self):
        self.process.kill()
        self.process.join()
        self.port.close()
        assert not self.enabled_while_lost.value

    def _serve(self):
        stage = Stage(wafer.plant(), wafer.DT, [wafer.NOISE_STD], 0)
        machine = Emulated(stage, wafer.DT, self._on_event)
        step = machine.step

        def stepping(effort, now, late):
            step(effort, now, late=late)
            self.witness.see(effort[0], machine.reading[0])
            self.countdown.value -= self.countdown.value > 1

        machine.step = stepping
        rig = DriveRig(
            machine, plates_for([1], quirks=QUIRKS, **SCALING), wafer.controller(), False
        )
        with closing(self.port) as port:
            while True:
                began = time.monotonic()
                for frame in port.read(0.002):
                    port.write(rig.receive(frame, time.monotonic()))
                port.write(rig.advance(began))
                if self.countdown.value == 1:
                    rig.restart(began)
                    self.is_lost.value, self.countdown.value = True, 0
                    boot_up = rig.advance(began)
                    while time.monotonic() < began + BOOT_SECONDS:
                        port.read(0.002)  # a drive without power misses what is sent
                    port.write([] if self.unheard.value else boot_up)
                if self.homing.value:
                    rig.home()
                    self.is_lost.value = self.homing.value = False

    def _on_event(self, event):
        if event == "Energised":
            self.witness.enables.value += 1
            self.enabled_while_lost.value += self.is_lost.value


def _wait_while(condition):
    deadline = time.monotonic() + 30
    while condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)
