"""The simulator behind the driver interface."""

from sparse_ilc.drivers.base import Array, Driver
from sparse_ilc.plant_sim.stage import Stage


class SimulatedDriver(Driver):
    """Runs in lock-step: the stage advances one sample per exchange, however late that comes."""

    def __init__(self, stage: Stage) -> None:
        self.inputs, self.outputs = stage.inputs, stage.outputs
        self.resolution = stage.encoder_step
        self._stage = stage
        self._energised = False

    def connect(self) -> None:
        """The stage is in this process: there is nothing to reach."""

    def enable(self) -> Array:
        self._energised = True
        return self._stage.measure()

    def exchange(self, effort: Array) -> Array:
        if not self._energised:
            raise RuntimeError("an effort was sent to a stage that is not enabled")
        self._stage.advance(effort)
        self.saturated = self._stage.saturated
        return self._stage.measure()

    def safe_output(self) -> None:
        self._energised = False

    def close(self) -> None:
        self.safe_output()
