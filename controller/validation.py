"""Validation of numbers and arrays, shared by the Python API, the configuration and the drivers.

The `is_*` predicates accept any object and return a bool. The other functions return the converted
value, or raise a ValueError that names the argument and the fix.
"""

import math
from collections.abc import Callable, Collection, Sequence
from numbers import Integral, Real
from typing import TypeGuard

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Complex = NDArray[np.complex128]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

_MAX_DIMENSIONS = 64  # NumPy's limit; it also ends the search in a list that contains itself


def is_number(value: object) -> TypeGuard[float]:
    """A real number, including infinity and NaN, but not a bool."""
    return isinstance(value, Real) and not isinstance(value, bool)


def is_finite(value: object) -> TypeGuard[float]:
    try:
        return is_number(value) and math.isfinite(value)
    except OverflowError:  # an integer too large for a float
        return False


def is_positive(value: object) -> TypeGuard[float]:
    """Finite and above zero."""
    return is_finite(value) and bool(value > 0)


def is_non_negative(value: object) -> TypeGuard[float]:
    """Finite, and zero or more."""
    return is_finite(value) and bool(value >= 0)


def is_whole(value: object, least: float = -math.inf, most: float = math.inf) -> TypeGuard[int]:
    """An integer from `least` to `most`. Neither a bool nor a float such as 2.0 is accepted."""
    return is_number(value) and isinstance(value, Integral) and least <= int(value) <= most


def is_choice(value: object, choices: Collection[str]) -> TypeGuard[str]:
    return isinstance(value, str) and value in choices


def is_per_axis(value: object, axes: int, valid: Callable[[float], bool]) -> bool:
    """One valid number for all axes, or a list with one for each axis."""
    each = value if isinstance(value, list) else [value] * axes
    return len(each) == axes and all(is_number(item) and valid(item) for item in each)


def require_unmasked(value: object, name: str) -> None:
    """Refuse masked entries: `np.asarray` would drop the mask and use the values beneath it."""
    if (index := _first_masked(value, _MAX_DIMENSIONS)) is not None:
        raise ValueError(
            f"{name}{index or ''} is masked, and masked values are not supported; "
            "replace them first, for example by interpolation or with .filled(value)"
        )


def _first_masked(value: object, depth: int) -> list[int] | None:
    if isinstance(value, np.ma.MaskedArray):
        masked = np.argwhere(np.ma.getmaskarray(value))
        return masked[0].tolist() if len(masked) else None
    if not depth or not isinstance(value, Sequence) or isinstance(value, str | bytes | memoryview):
        return None
    if not any(issubclass(kind, np.ma.MaskedArray | Sequence) for kind in set(map(type, value))):
        return None  # a long list of numbers is not searched item by item
    for position, item in enumerate(value):
        if (index := _first_masked(item, depth - 1)) is not None:
            return [position, *index]
    return None


def real_array(value: ArrayLike, name: str) -> Array:
    """Return a float64 copy, so that the caller's later changes have no effect."""
    if type(value) is np.ndarray and value.dtype == np.float64:  # the usual case, in every update
        return value.copy()
    require_unmasked(value, name)
    try:
        array = np.asanyarray(value.toarray() if hasattr(value, "toarray") else value)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths; make them equal") from None
    require_unmasked(array, name)  # an object's `__array__` may return a masked array
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers, but holds {array.dtype} values")
    return np.array(array, dtype=np.float64, order="C")


def finite_array(value: ArrayLike, name: str) -> Array:
    array = real_array(value, name)
    if np.count_nonzero(np.isfinite(array)) < array.size:  # quicker than all()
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
    """Broadcast a number, or values per sample or axis, to `(samples, axes)`. Else None."""
    if array.shape == (samples,):
        array = array[:, None]
    if array.shape not in ((), (axes,), (1, axes), (samples, 1), (samples, axes)):
        return None
    return np.broadcast_to(array, (samples, axes))


def spread_forms(samples: int, axes: int) -> str:
    """The shapes that `spread` accepts, as text for a message."""
    forms = f"a number, {samples} values (one for each sample)"
    return forms + (f", {axes} (one for each axis), shape {(samples, axes)}" if axes > 1 else "")


def non_negative(value: object, name: str) -> float:
    if not is_non_negative(value):
        raise ValueError(f"{name} must be a finite number, zero or more, but is {value!r}")
    return float(value)


def above(least: float, value: object, name: str) -> float:
    if not is_finite(value) or float(value) <= least:
        raise ValueError(f"{name} must be a finite number above {least:g}, but is {value!r}")
    return float(value)


def count(value: object, name: str) -> int:
    if not is_whole(value, 1):
        raise ValueError(f"{name} must be a whole number, 1 or more, but is {value!r}")
    return int(value)


def choice(value: object, name: str, choices: Collection[str]) -> str:
    if not is_choice(value, choices):
        raise ValueError(f"{name} {value!r} is not available; choose from {', '.join(choices)}")
    return value
