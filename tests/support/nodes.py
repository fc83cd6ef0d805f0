"""Parts of a node, for stepping by hand."""

import numpy as np

from sparse_ilc.controller.node.settings import Limits, NodeSettings
from sparse_ilc.drivers.simulated import SimulatedDriver
from sparse_ilc.plant_sim import wafer
from sparse_ilc.plant_sim.stage import Stage


class RecordingDriver(SimulatedDriver):
    """The wafer stage, read `offset` away from zero. `hook` sees and may replace each reading."""

    def __init__(self, noise_std=0.0, offset=0.0, own_clock=False):
        stage = Stage(wafer.plant(), wafer.DT, np.array([noise_std]), seed=0)
        super().__init__(stage, own_clock=own_clock)
        self.offset, self.efforts, self.positions, self.calls = offset, [], [], []
        self.hook = lambda tick, position: position

    def enable(self):
        self.calls.append("enable")
        return super().enable() + self.offset

    def exchange(self, effort, setpoint):
        sample = super().exchange(effort, setpoint)
        position = sample.position + self.offset
        self.efforts.append(effort[0])
        self.positions.append(position[0])
        return sample._replace(position=self.hook(len(self.efforts), position))

    def safe_output(self):
        self.calls.append("safe_output")
        super().safe_output()


def node_settings(
    driver=None, effort=5000.0, following_error=5e-3, travel=(-1.0, 1.0), limits=None, **changes
):
    limits = limits or {}
    values = {
        "sample_rate": 1000.0,
        "driver": driver or RecordingDriver(),
        "controller": wafer.controller(),
        "limits": Limits(
            np.array([effort]), np.array([following_error]), np.array([travel]), **limits
        ),
        "settle_timeout": 10.0,
        "virtual_time": True,
    }
    return NodeSettings(**values | changes)


class LoggingMachine:
    """Stands in for the loop behind a gate."""

    alive, busy, energised, lacking = True, False, False, ""
    warnings, resetting = "", False

    def __init__(self):
        self.log = []

    def enable(self):
        self.log.append("enable")

    def play(self, trial, reference, feedforward, setpoint):
        self.log.append(f"play {trial}")
        self.played = reference, feedforward

    def disable(self, *, halt):
        self.log.append("halt" if halt else "disable")

    def reset(self):
        self.log.append("reset")
