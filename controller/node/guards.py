"""The checks on every tick, and the faults that they raise."""

import math

import numpy as np

from sparse_ilc.controller.node.frozen import FrozenDetector
from sparse_ilc.controller.node.settings import NodeSettings
from sparse_ilc.drivers.base import Array


class FaultError(Exception):
    def __init__(self, cause: str, detail: str) -> None:
        super().__init__(detail)
        self.cause, self.detail = cause, detail


class Guards:
    """Plain floats are compared: on a few axes that is several times faster than NumPy."""

    def __init__(self, settings: NodeSettings) -> None:
        limits, driver = settings.limits, settings.tick_driver
        self._following_error: list[float] = limits.following_error.tolist()
        self._effort: list[float] = limits.effort.tolist()
        self._travel: list[list[float]] = limits.travel.tolist()
        self._frozen_ticks, self._overrun_ticks = limits.frozen_ticks, limits.overrun_ticks
        self._paired = driver.inputs == driver.outputs
        self._resolution: list[float] = (np.zeros(driver.outputs) + driver.resolution).tolist()
        stated = limits.breakaway
        self._breakaway = [None] * driver.outputs if stated is None else stated.tolist()
        self.restart()

    def restart(self) -> None:
        """On enabling: forget the readings, and begin to observe the sensors at rest."""
        efforts = self._effort if self._paired else [math.inf] * len(self._resolution)
        self._detectors = [
            FrozenDetector(self._frozen_ticks, *axis)
            for axis in zip(
                self._resolution, efforts, self._following_error, self._breakaway, strict=True
            )
        ]

    def expect_noise(self, noisy: list[bool]) -> None:
        """End the rest, and mark the sensors that showed noise and state no resolution."""
        for detector, each in zip(self._detectors, noisy, strict=True):
            detector.end_rest(each)

    def check_position(self, position: Array, error: Array, effort: Array) -> None:
        efforts = effort.tolist()
        for axis, (value, deviation) in enumerate(
            zip(position.tolist(), error.tolist(), strict=True)
        ):
            if not math.isfinite(value):
                raise FaultError(
                    "sensor",
                    f"the position of axis {axis} was read as {value}. The sensor or its cable "
                    "has probably failed",
                )
            detector = self._detectors[axis]
            if detector.is_frozen(value, deviation, efforts[axis] if self._paired else 0.0):
                raise FaultError(
                    "frozen_sensor",
                    f"the position of axis {axis} has not changed for {detector.repeats} ticks. "
                    "The sensor has probably stopped updating, or the axis is blocked. If "
                    "friction holds it, give that effort as limits.breakaway",
                )
            low, high = self._travel[axis]
            if not low <= value <= high:
                raise FaultError(
                    "travel",
                    f"axis {axis} is at {value:.6g}, outside limits.travel = [{low:g}, {high:g}]. "
                    "It probably overshot a move that ends too near the limit, or it started "
                    "there",
                )
            if abs(deviation) > self._following_error[axis]:
                raise FaultError(
                    "following_error",
                    f"the error of axis {axis} reached {deviation:.4g}, which exceeds "
                    f"limits.following_error = {self._following_error[axis]:g}. Likely causes: "
                    "the move is too fast for feedback alone, the feedback loop is unstable, or "
                    "learning diverges because the model is wrong",
                )

    def check_effort(self, effort: Array) -> None:
        for axis, value in enumerate(effort.tolist()):
            if not abs(value) <= self._effort[axis] or math.isinf(value):
                raise FaultError(
                    "effort",
                    f"axis {axis} needs an effort of {value:.4g}, which exceeds limits.effort = "
                    f"{self._effort[axis]:g}. Likely causes: the move is too demanding, the "
                    "feedback loop is unstable, or the command needs a larger lam, w_f or w_df",
                )

    def check_overrun(self, missed: int) -> None:
        if missed > self._overrun_ticks:
            raise FaultError(
                "overrun",
                f"the loop missed {missed} ticks in a row, which exceeds limits.overrun_ticks = "
                f"{self._overrun_ticks:g}. It probably lacks real-time priority or a CPU of its "
                "own",
            )
