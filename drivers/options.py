"""Checks on the keys of [driver]. Each failure is a ValueError that begins with the key."""

import math
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from sparse_ilc.drivers.base import Array

# Seconds of silence that end a connection. An emulated rig in lock-step may share a busy computer.
PATIENCE, LOCK_STEP_PATIENCE = 0.05, 2.0


def one_of(value: object, key: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(f'"{choice}"' for choice in choices)
        raise ValueError(f"{key} must be one of {listed}, but is {value!r:.60}")
    return value


def whole(value: object, key: str, least: int, most: int) -> int:
    if type(value) is not int or not least <= value <= most:
        raise ValueError(f"{key} must be a whole number from {least} to {most}, not {value!r:.60}")
    return value


def seconds(value: object, key: str, least: float, most: float) -> float:
    wanted = f"a time from {least:g} to {most:g} seconds"
    return float(per_axis(value, key, 1, wanted, lambda v: least <= v <= most)[0])


def patience(value: object, key: str, clock: str, sample_rate: float) -> float:
    """The default is longer where samples are far apart."""
    least = 3 / sample_rate
    if value is None:
        return max(LOCK_STEP_PATIENCE if clock == "lock-step" else PATIENCE, least)
    return seconds(value, key, least, max(5.0, least))


def per_axis(
    value: object, key: str, axes: int, wanted: str, valid: Callable[[float], bool]
) -> Array:
    """One number for all axes, or a list with one for each."""
    each: list[Any] = value if isinstance(value, list) else [value] * axes
    fits = all(type(v) in (int, float) and math.isfinite(v) and valid(v) for v in each)
    if len(each) != axes or not fits:
        wanted += f", or a list of {axes}" if axes > 1 else ""
        raise ValueError(f"{key} must be {wanted}, but is {value!r:.60}")
    return np.array(each, dtype=np.float64)
