"""A stage with an amplifier, a holding brake and a tick counter."""

from collections.abc import Callable

import numpy as np

from sparse_ilc.controller.validation import Array
from sparse_ilc.plant_sim.stage import Stage


class Machine:
    """Its time stands still while the brake is applied. `log` receives each change of state."""

    def __init__(self, stage: Stage, dt: float, log: Callable[[str], None]) -> None:
        self.stage, self.dt, self.log = stage, dt, log
        self.energised = False
        self.reading: Array = np.zeros(stage.outputs)
        self.ticks = 0
        self.stepped_at = 0.0
        self._energised_at, self._first_tick, self._late = 0.0, 0, 0

    def energise(self, now: float) -> None:
        self.energised, self.reading = True, self.stage.measure()
        self.stepped_at = self._energised_at = now
        self._first_tick, self._late = self.ticks, 0
        self.log("Energised")

    def step(self, effort: Array, now: float, *, late: bool = False) -> None:
        """`late` says that no new command came for this tick."""
        self.stage.advance(effort)
        self.reading, self.stepped_at = self.stage.measure(), now
        self.ticks += 1
        self._late += late

    def overdue(self, now: float) -> bool:
        """Whether the node, which sets the timing, is a whole period late."""
        return self.energised and now - self.stepped_at >= 2 * self.dt

    def make_safe(self, reason: str) -> None:
        if not self.energised:
            return
        self.energised = False
        self.stage.brake()
        self.reading = self.stage.measure()
        ticks, seconds = self.ticks - self._first_tick, self.stepped_at - self._energised_at
        rate = f" at {ticks / seconds:.1f} Hz" if seconds > 0 else ""
        self.log(f"Safe: {reason}, after {ticks} ticks{rate}, {self._late} without a command")
