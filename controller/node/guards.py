"""The checks on every tick, and the faults that they raise."""

import math

from sparse_ilc.controller.node.settings import Limits
from sparse_ilc.drivers.base import Array


class FaultError(Exception):
    def __init__(self, cause: str, detail: str) -> None:
        super().__init__(detail)
        self.cause, self.detail = cause, detail


class Guards:
    """Plain floats are compared: on a few axes that is several times faster than NumPy."""

    def __init__(self, limits: Limits) -> None:
        self._following_error: list[float] = limits.following_error.tolist()
        self._effort: list[float] = limits.effort.tolist()

    def check_error(self, error: Array) -> None:
        for axis, value in enumerate(error.tolist()):
            if not math.isfinite(value):
                raise FaultError(
                    "sensor",
                    f"the position of axis {axis} was read as {-value}. "
                    "The sensor or its cable has likely failed",
                )
            if abs(value) > self._following_error[axis]:
                raise FaultError(
                    "following_error",
                    f"the error of axis {axis} reached {value:.4g}, beyond limits.following_error "
                    f"= {self._following_error[axis]:g}. Likely the move is too fast for feedback "
                    "alone, the feedback loop is unstable, or learning diverges on a wrong model",
                )

    def check_effort(self, effort: Array) -> None:
        for axis, value in enumerate(effort.tolist()):
            if not abs(value) <= self._effort[axis] or math.isinf(value):
                raise FaultError(
                    "effort",
                    f"axis {axis} was about to get an effort of {value:.4g}, beyond limits.effort "
                    f"= {self._effort[axis]:g}. Likely the move asks too much, the feedback loop "
                    "is unstable, or the command needs a larger lam, w_f or w_df",
                )
