"""Validation of the keys of [driver]. Each failure is a ValueError that begins with the key."""

from collections.abc import Callable, Collection

import numpy as np

from sparse_ilc.controller.validation import Array, is_choice, is_finite, is_per_axis, is_whole

# Default timeouts in seconds. An emulated rig in lock-step may run on a busy computer.
TIMEOUT, LOCK_STEP_TIMEOUT = 0.05, 2.0


def one_of(value: object, key: str, choices: Collection[str]) -> str:
    if not is_choice(value, choices):
        raise _invalid(value, key, "one of " + ", ".join(f'"{choice}"' for choice in choices))
    return value


def flag(value: object, key: str) -> bool:
    if not isinstance(value, bool):
        raise _invalid(value, key, "true or false")
    return value


def whole(value: object, key: str, least: int, most: int) -> int:
    if not is_whole(value, least, most):
        raise _invalid(value, key, f"a whole number from {least} to {most}")
    return int(value)


def seconds(value: object, key: str, least: float, most: float) -> float:
    wanted = f"a time from {least:g} to {most:g} seconds"
    return float(per_axis(value, key, 1, wanted, lambda v: least <= v <= most)[0])


def timeout(value: object, key: str, clock: str, sample_rate: float) -> float:
    """A communication timeout in seconds. It is at least three sample periods, also by default."""
    least = 3 / sample_rate
    if value is None:
        return max(LOCK_STEP_TIMEOUT if clock == "lock-step" else TIMEOUT, least)
    return seconds(value, key, least, max(5.0, least))


def per_axis(
    value: object, key: str, axes: int, wanted: str, valid: Callable[[float], bool]
) -> Array:
    """One finite number for all axes, or a list with one for each axis."""
    if not is_per_axis(value, axes, lambda v: is_finite(v) and valid(v)):
        raise _invalid(value, key, f"{wanted}, or a list of {axes}" if axes > 1 else wanted)
    return np.full(axes, value, dtype=np.float64)


def _invalid(value: object, key: str, wanted: str) -> ValueError:
    return ValueError(f"{key} must be {wanted}, but is {value!r:.60}")
