"""Smooth moves between trials, generated one setpoint at a time so that no tick is delayed."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sparse_ilc.controller.node.settings import NodeSettings
from sparse_ilc.drivers.base import Array

SHORTEST_MOVE_SECONDS = 0.25
CREEP_SECONDS = 0.5  # for a distance of one following-error limit

# Peaks of the minimum-jerk profile, for unit distance in unit time.
_PEAK_SPEED = 15 / 8
_PEAK_ACCELERATION = 10 / math.sqrt(3)


@dataclass(frozen=True, eq=False)
class MotionLimits:
    """Bounds for each axis, per tick and per tick squared."""

    speed: Array
    acceleration: Array

    @classmethod
    def of_task(cls, reference: Array, settings: NodeSettings) -> "MotionLimits":
        """The task's own peak speed and acceleration. An axis at rest in the task may creep."""
        velocity = np.diff(reference, axis=0, prepend=reference[:1])
        acceleration = np.diff(velocity, axis=0, prepend=0.0)
        ticks = settings.ticks(CREEP_SECONDS)
        creep = settings.limits.following_error / ticks
        moving = velocity.any(axis=0)
        return cls(
            np.where(moving, np.abs(velocity).max(axis=0), creep),
            np.where(moving, np.abs(acceleration).max(axis=0), creep / ticks),
        )


def travel(
    start: Array, goal: Array, motion_limits: MotionLimits, shortest: int
) -> Iterator[Array]:
    """Rest to rest with minimum jerk, in at least `shortest` ticks, ending exactly on `goal`."""
    distance = goal - start
    if not distance.any():
        return
    for_speed = _PEAK_SPEED * np.abs(distance) / motion_limits.speed
    for_acceleration = np.sqrt(_PEAK_ACCELERATION * np.abs(distance) / motion_limits.acceleration)
    ticks = max(shortest, math.ceil(np.maximum(for_speed, for_acceleration).max()))
    for tick in range(1, ticks):
        s = tick / ticks
        yield start + s**3 * (10 - 15 * s + 6 * s * s) * distance
    yield goal


def brake(start: Array, velocity: Array, motion_limits: MotionLimits) -> Iterator[Array]:
    """From `velocity` to rest, with a deceleration that begins and ends at zero."""
    ticks = math.ceil((1.5 * np.abs(velocity) / motion_limits.acceleration).max())
    for tick in range(1, ticks + 1):
        s = tick / ticks
        yield start + ticks * (s - s**3 + s**4 / 2) * velocity
