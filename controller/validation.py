"""Checks on callers' numbers and arrays. Every failure is a ValueError that names the argument."""

import math
from collections.abc import Collection
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Complex = NDArray[np.complex128]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]


def real_array(value: ArrayLike, name: str) -> Array:
    """A float64 copy, so that later changes by the caller change nothing here."""
    try:
        array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths; make them equal") from None
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers, but holds {array.dtype} values")
    return np.array(array, dtype=np.float64, order="C")


def finite_array(value: ArrayLike, name: str) -> Array:
    array = real_array(value, name)
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(array))[0].tolist()
        place = f"{name}{index}" if index else name
        raise ValueError(f"{place} is {array[tuple(index)]}; every value must be finite")
    return array


def signal(value: ArrayLike, name: str, samples: int, axes: int) -> Array:
    array = finite_array(value, name)
    shaped = array[:, None] if array.ndim == 1 else array
    if shaped.shape != (samples, axes):
        raise ValueError(
            f"{name} has shape {array.shape}; give {(samples, axes)}: "
            "one row for each sample and one column for each axis"
        )
    return shaped


def spread(array: Array, samples: int, axes: int) -> Array | None:
    """`(samples, axes)` from a number or a value for each sample, axis or both; else None."""
    if array.shape == (samples,):
        array = array[:, None]
    if array.shape not in ((), (axes,), (1, axes), (samples, 1), (samples, axes)):
        return None
    return np.broadcast_to(array, (samples, axes))


def spread_forms(samples: int, axes: int) -> str:
    """What `spread` takes, for messages."""
    forms = f"a number, {samples} values (one for each sample)"
    return forms + (f", {axes} (one for each axis), shape {(samples, axes)}" if axes > 1 else "")


def non_negative(value: object, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise ValueError(f"{name} must be a finite number, zero or more, but is {value!r}")
    return float(value)


def above(least: float, value: object, name: str) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, Real)
        or not least < float(value) < math.inf
    ):
        raise ValueError(f"{name} must be a finite number above {least:g}, but is {value!r}")
    return float(value)


def count(value: object, name: str) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise ValueError(f"{name} must be a whole number, 1 or more, but is {value!r}")
    return int(value)


def choice(value: object, name: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} {value!r} is not available; choose from {', '.join(choices)}")
    return value
