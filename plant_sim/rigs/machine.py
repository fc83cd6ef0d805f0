"""A stage with an amplifier, a holding brake, and a sense of time."""

from collections.abc import Callable

import numpy as np

from sparse_ilc.controller.lti.state_space import Array
from sparse_ilc.plant_sim.stage import Stage


class Machine:
    """Its time stands still while the brake holds. `tell` gets a line for each change of state."""

    def __init__(self, stage: Stage, dt: float, tell: Callable[[str], None]) -> None:
        self.stage, self.dt, self.tell = stage, dt, tell
        self.energised = False
        self.reading: Array = np.zeros(stage.outputs)
        self.ticks = 0
        self.stepped_at = 0.0
        self._energised_at, self._first_tick, self._late = 0.0, 0, 0

    def energise(self, now: float) -> None:
        self.energised, self.reading = True, self.stage.measure()
        self.stepped_at = self._energised_at = now
        self._first_tick, self._late = self.ticks, 0
        self.tell("Energised")

    def step(self, effort: Array, now: float, *, late: bool = False) -> None:
        """`late` says that no new command came for this tick."""
        self.stage.advance(effort)
        self.reading, self.stepped_at = self.stage.measure(), now
        self.ticks += 1
        self._late += late

    def overdue(self, now: float) -> bool:
        """Whether the node, which is the clock, has let a whole period go by."""
        return self.energised and now - self.stepped_at >= 2 * self.dt

    def make_safe(self, reason: str) -> None:
        if not self.energised:
            return
        self.energised = False
        self.stage.brake()
        self.reading = self.stage.measure()
        ticks, seconds = self.ticks - self._first_tick, self.stepped_at - self._energised_at
        rate = f" at {ticks / seconds:.1f} Hz" if seconds > 0 else ""
        self.tell(f"Safe: {reason}, after {ticks} ticks{rate}, {self._late} without a command")
