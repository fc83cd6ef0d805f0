"""One tick: wait, exchange a sample with the driver, check, and compute the next effort."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import TypeVar

import numpy as np

from sparse_ilc.controller.node.clock import Clock, Scheduler
from sparse_ilc.controller.node.guards import Guards
from sparse_ilc.controller.node.settings import NodeSettings
from sparse_ilc.drivers.base import MAX_LAG, Array, Sample

T = TypeVar("T")


class Servo:
    """effort = C (setpoint − position) + feedforward + holding effort.

    No effort reaches the driver unchecked. A command for the reference goes into C's input, or
    into the setpoint of a machine that closes the loop itself.
    """

    def __init__(self, settings: NodeSettings, clock: Clock) -> None:
        self._driver, self._period = settings.tick_driver, 1 / settings.sample_rate
        self._feeds_reference = settings.feeds_reference
        self._holding_effort = np.zeros(self._driver.inputs) + settings.holding_effort
        self.guards = Guards(settings)
        self._scheduler = Scheduler(clock, settings.sample_rate)
        a, b, c, d = settings.controller.matrices
        self._states = len(a)
        self._feedback = np.block([[a, b], [c, d]])
        self._state_and_error = np.zeros(self._states + self._driver.outputs)
        self._effort: Array = np.zeros(self._driver.inputs)
        self._previous_setpoint: Array = np.zeros(self._driver.outputs)
        self.setpoint = self._target = self._no_offset = self._previous_setpoint
        # The commands in the setpoints that the machine may not yet have answered, newest first.
        in_setpoint = self._feeds_reference and self._driver.closes_loop
        self._offsets: deque[Array] = deque(maxlen=MAX_LAG + 1 if in_setpoint else 0)
        self.sample = Sample(self.setpoint)
        self.energised = False
        self.lateness = 0.0
        self._missed = 0  # ticks missed just before the latest one

    @property
    def velocity(self) -> Array:
        """The setpoint's velocity, per tick."""
        return (self.setpoint - self._previous_setpoint) / (1 + self._missed)

    def enable(self) -> None:
        """Energise without moving: the setpoint is the measured position, the state zero."""
        self._state_and_error[:] = 0.0
        self._effort = self._holding_effort
        self.guards.check_effort(self._effort)
        self.guards.restart()
        self.setpoint = self._previous_setpoint = np.array(self._driver.enable())
        self._target = self.setpoint
        self._offsets.extend([self._no_offset] * (self._offsets.maxlen or 0))
        self._scheduler.restart()
        self.energised = True

    def disable(self) -> None:
        self.energised = False
        self._driver.safe_output()

    def each_tick(self, items: Iterable[T]) -> Iterator[T]:
        """Yield one item for each tick, when it is due. The items of missed ticks are skipped."""
        waiting = iter(items)
        for item in waiting:
            for _ in range(self._tick()):
                item = next(waiting, item)
            yield item

    def hold(self) -> Array:
        self._tick()
        return self.step(self.setpoint)

    def step(self, setpoint: Array, feedforward: Array | None = None) -> Array:
        """Returns the error. `setpoint` is kept, so the caller must not change it afterwards."""
        sample = self.sample
        error = setpoint - sample.position if sample.error is None else sample.error
        self._target = setpoint
        if self._offsets:
            error = error - self._offsets[self._driver.lag]
            self._offsets.appendleft(self._no_offset if feedforward is None else feedforward.copy())
            self._target = setpoint + self._offsets[0]
        self.guards.check_position(sample.position, error, self._effort)
        if sample.effort is not None:
            self.guards.check_effort(sample.effort)
        self._state_and_error[self._states :] = error
        if feedforward is not None and self._feeds_reference:
            self._state_and_error[self._states :] += feedforward
        stepped = self._feedback.dot(self._state_and_error)
        self._state_and_error[: self._states] = stepped[: self._states]
        effort = stepped[self._states :] + self._holding_effort
        if feedforward is not None and not self._feeds_reference:
            effort += feedforward
        self.guards.check_effort(effort)
        self._effort = effort
        self._previous_setpoint, self.setpoint = self.setpoint, setpoint
        return error

    def _tick(self) -> int:
        """Wait and exchange a sample. Returns the number of missed ticks: 0 in lock-step."""
        driver = self._driver
        self.lateness = 0.0 if driver.paces else self._scheduler.wait()
        self._missed = self._scheduler.skip(self.lateness) if driver.own_clock else 0
        if self._missed:
            driver.missed(self._missed)
            self.guards.check_overrun(self._missed)
        self.sample = driver.exchange(self._effort, self._target)
        if self.sample.missed > self._missed:
            self._missed = self.sample.missed
            self.lateness = self._missed * self._period
            self.guards.check_overrun(self._missed)
        return self._missed
