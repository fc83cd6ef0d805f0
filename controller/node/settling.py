"""Settling detection from the error alone, because the node has no model.

Each function is given `hold`, which ticks once without moving and returns the error.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sparse_ilc.drivers.base import Array

NOISE_WINDOW = 500  # ticks
SETTLE_WINDOW = 100
STEADY_WINDOWS = 10
MARGIN = 1.2  # times the noise: three standard deviations of a 100-sample RMS of white noise
NOISELESS_BAND = 1e-10  # of the reference's size, for a sensor without noise


class _Window(NamedTuple):
    mean: Array
    variance: Array


def measure_rest(hold: Callable[[], Array], timeout: int) -> tuple[Array, Array]:
    """The error's mean and standard deviation, once the transient of enabling stops shrinking."""
    earlier, later = (_observe(hold, NOISE_WINDOW) for _ in range(2))
    for _ in range(2 * NOISE_WINDOW, timeout, NOISE_WINDOW):
        if (earlier.variance <= MARGIN**2 * later.variance).all():
            break
        earlier, later = later, _observe(hold, NOISE_WINDOW)
    return later.mean, np.sqrt((earlier.variance + later.variance) / 2)


def settle_band(noise: Array, reference: Array) -> Array:
    return MARGIN * noise + NOISELESS_BAND * float(np.abs(reference).max())


def settle(hold: Callable[[], Array], band: Array, timeout: int) -> bool:
    """Hold until every axis is at rest within `band`. False if `timeout` ticks pass first."""
    recent: list[_Window] = []
    for _ in range(0, timeout, SETTLE_WINDOW):
        latest = _observe(hold, SETTLE_WINDOW)
        recent = [*recent, latest][-STEADY_WINDOWS:]
        # Without an integrator the error may settle off zero, which takes longer to confirm.
        origin = recent[0].mean if len(recent) == STEADY_WINDOWS else 0.0
        offset = np.minimum(latest.mean**2, (latest.mean - origin) ** 2)
        if (offset + latest.variance <= band**2).all():
            return True
    return False


def _observe(hold: Callable[[], Array], ticks: int) -> _Window:
    errors = np.array([hold() for _ in range(ticks)])
    return _Window(errors.mean(axis=0), errors.var(axis=0))
