"""Checks on callers' numbers and arrays. Every failure is a ValueError that names the argument."""

import math
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]


def finite_array(value: ArrayLike, name: str) -> Array:
    """A float64 copy, so that later changes by the caller change nothing here."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths; make them equal") from None
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers, but holds {array.dtype} values")
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(array))[0].tolist()
        place = f"{name}{index}" if index else name
        raise ValueError(f"{place} is {array[tuple(index)]}; every value must be finite")
    return np.array(array, dtype=np.float64, order="C")


def signal(value: ArrayLike, name: str, samples: int, axes: int) -> Array:
    array = finite_array(value, name)
    shaped = array[:, None] if array.ndim == 1 else array
    if shaped.shape != (samples, axes):
        raise ValueError(
            f"{name} has shape {array.shape}; give {(samples, axes)}: "
            "one row for each sample and one column for each axis"
        )
    return shaped


def non_negative(value: object, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise ValueError(f"{name} must be a finite number, zero or more, but is {value!r}")
    return float(value)


def count(value: object, name: str) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise ValueError(f"{name} must be a whole number, 1 or more, but is {value!r}")
    return int(value)
