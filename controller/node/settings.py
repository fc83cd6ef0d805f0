"""The settings from a node's own file. None of them can be changed over the link."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sparse_ilc.controller.lti.state_space import StateSpace
from sparse_ilc.drivers.base import Array, Driver
from sparse_ilc.drivers.trial import TrialDriver


@dataclass(frozen=True, eq=False)
class Limits:
    """Exceeding a limit is a fault; nothing is clipped. The arrays have a row for each axis."""

    effort: Array
    following_error: Array
    travel: Array  # the minimum and maximum position
    frozen_ticks: float = 20
    overrun_ticks: float = 20
    learner_timeout: float = 30.0
    breakaway: Array | None = None  # the largest effort that friction can resist, if it is known


@dataclass(frozen=True, eq=False)
class NodeSettings:
    sample_rate: float
    driver: Driver | TrialDriver
    controller: StateSpace  # sampled; from error to effort
    limits: Limits
    settle_timeout: float
    virtual_time: bool
    cpu: int | None = None  # for the loop; by default, the last
    feeds_reference: bool = False  # the command is added to the reference, not to the effort
    holding_effort: Array | float = 0.0  # added in every tick, against a steady load
    on_trial: Callable[[int], None] | None = None  # tells a simulated stage which trial begins

    def __post_init__(self) -> None:
        holding_effort = np.zeros(self.driver.inputs) + self.holding_effort
        self.driver.adopt_limits(self.limits.effort, self.limits.following_error, holding_effort)

    @property
    def owns_move(self) -> bool:
        """Whether the machine plays whole trials, of a move of its own."""
        return isinstance(self.driver, TrialDriver)

    @property
    def is_real_time(self) -> bool:
        """Whether the loop has deadlines. If not, it leaves the CPU to a machine's controller."""
        return not (self.virtual_time or self.owns_move)

    @property
    def tick_driver(self) -> Driver:
        assert not isinstance(self.driver, TrialDriver)
        return self.driver

    @property
    def error_delay(self) -> int:
        """Ticks from a command to its error, where the machine adds a lag that no model has."""
        driver = self.tick_driver
        if not driver.closes_loop:
            return 0
        return driver.lag + 1 if self.feeds_reference else driver.bus_delay_ticks

    @property
    def command_limit(self) -> Array:
        """One value for each axis of a command."""
        if self.feeds_reference:
            return self.limits.following_error
        return np.asarray(self.limits.effort - np.abs(self.holding_effort))

    def ticks(self, seconds: float) -> int:
        return max(1, round(seconds * self.sample_rate))
