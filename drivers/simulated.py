"""The simulator behind the driver interface."""

import numpy as np

from sparse_ilc.drivers.base import Array, Driver, DriverError, Sample
from sparse_ilc.plant_sim.stage import Stage

MAX_COASTING = 100  # ticks; a real drive's watchdog would have disabled it by then


class SimulatedDriver(Driver):
    """In lock-step, the stage advances one sample per exchange, however late that comes.

    On its own clock, it also advances through missed ticks, with the last effort held.
    """

    def __init__(self, stage: Stage, *, own_clock: bool = False) -> None:
        self.own_clock = own_clock
        self._held: Array = np.zeros(stage.inputs)
        self.inputs, self.outputs = stage.inputs, stage.outputs
        self.resolution = stage.encoder_step
        self.stage = stage
        self._energised = False

    def connect(self) -> None:
        """The stage is in this process, so there is nothing to connect to."""

    def enable(self) -> Array:
        self._energised = True
        return self.stage.measure()

    def exchange(self, effort: Array, setpoint: Array) -> Sample:
        if not self._energised:
            raise DriverError("an effort was sent to a stage that is not enabled")
        self.stage.advance(effort)
        self._held = effort
        return Sample(self.stage.measure(), self.stage.saturated)

    def missed(self, ticks: int) -> None:
        for _ in range(min(ticks, MAX_COASTING)):
            self.stage.advance(self._held)

    def safe_output(self) -> None:
        self._energised, self._held = False, np.zeros(self.inputs)

    def close(self) -> None:
        self.safe_output()
