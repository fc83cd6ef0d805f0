"""Signals on the wire: each axis as its non-zeros, jumps, knots or samples, without loss.

    signal = [samples, [track, ...]]            one track for each axis
    track  = [layout, format, gaps, values]

`gaps` counts the samples skipped before each value, which keeps most of them to one byte.
"""

import math
import zlib
from enum import IntEnum
from typing import Any

import msgpack
import numpy as np
from numpy.typing import NDArray

from sparse_ilc.protocol.integers import Whole
from sparse_ilc.protocol.values import (
    Format,
    as_floats,
    exact_forms,
    unpack_places,
    unpack_values,
)
from sparse_ilc.protocol.wire import (
    MAX_AXES,
    MAX_VALUES,
    Extension,
    ProtocolError,
    expect,
    expect_list,
)

Array = NDArray[np.float64]


class Layout(IntEnum):
    DENSE = 0
    NONZEROS = 1  # zero between the values
    JUMPS = 2  # zero up to the first value; each is held until the next
    # The knots of a spline: as NONZEROS, and then summed two, three or four times.
    LINEAR = 3
    QUADRATIC = 4
    CUBIC = 5


_SUMS = {Layout.LINEAR: 2, Layout.QUADRATIC: 3, Layout.CUBIC: 4}


def nonzeros(signal: Array) -> NDArray[np.bool_]:
    return signal.astype(np.bool_)


def jumps(signal: Array) -> NDArray[np.bool_]:
    """Where a signal changes, counting the step from rest."""
    changed = nonzeros(signal)
    changed[1:] = signal[1:] != signal[:-1]
    return changed


def checksum(signal: Array) -> int:
    """CRC-32 of the samples as they are played, so it is the same in every layout."""
    return zlib.crc32(as_floats(signal, Format.FLOAT64))


def pack_signal(
    signal: Array, layout: Layout | None = None, extensions: Extension = Extension.NONE
) -> list[Any]:
    """Encode a `(samples, axes)` signal, each axis in its smallest format and, by default, layout.

    Knots are used only if summing them restores the axis bit for bit. Otherwise it is sent dense.
    """
    layouts = list(Layout) if layout is None else [layout]
    rice = Extension.RICE in extensions
    return [len(signal), [_smallest_track(axis, layouts, rice) for axis in signal.T]]


def packed_size(packed: list[Any]) -> int:
    return len(msgpack.packb(packed))


def pack_dense(signal: Array) -> list[Any]:
    """Every sample as float32: the baseline with which compression is compared."""
    values = [as_floats(axis, Format.FLOAT32) for axis in signal.T]
    return [len(signal), [[int(Layout.DENSE), int(Format.FLOAT32), [], data] for data in values]]


def unpack_signal(packed: object) -> Array:
    samples, tracks = expect_list(packed, 2, "a signal")
    expect(samples, int, "samples")
    axes = len(expect(tracks, list, "tracks"))
    if not (1 <= axes <= MAX_AXES and 1 <= samples * axes <= MAX_VALUES):
        raise ProtocolError(
            f"a signal of {samples} samples × {axes} axes is outside the limits "
            f"({MAX_AXES} axes, {MAX_VALUES} values)"
        )
    return np.column_stack([_unpack_track(track, samples) for track in tracks])


def _smallest_track(axis: Array, layouts: list[Layout], rice: bool) -> list[Any]:
    best: list[Any] = []
    least_bytes = least_values = math.inf
    for layout in layouts:
        if not (laid_out := _laid_out(axis, layout)):
            continue
        gaps, values = laid_out
        # Both tests only save time. Without the Rice code, a gap and a value take a byte each.
        tries_rice, least_values = (
            rice and len(values) < least_values,
            min(least_values, len(values)),
        )
        if tries_rice or len(gaps) + len(values) < least_bytes:
            for form in exact_forms(gaps, values, rice=tries_rice):
                if (size := packed_size(track := [int(layout), *form])) < least_bytes:
                    best, least_bytes = track, size
    return best or _smallest_track(axis, [Layout.DENSE], rice)


def _laid_out(axis: Array, layout: Layout) -> tuple[Whole, Array] | None:
    """The gaps and the values. None if they would not restore the axis."""
    if layout is Layout.DENSE:
        return np.zeros(0, np.int64), axis
    if times := _SUMS.get(layout):
        with np.errstate(over="ignore", invalid="ignore"):
            knots = np.diff(axis, times, prepend=np.zeros(times))
        if not np.array_equal(_summed(knots, times), axis):
            return None
        axis = knots
    places = np.flatnonzero(jumps(axis) if layout is Layout.JUMPS else nonzeros(axis))
    return np.diff(places, prepend=-1) - 1, axis[places]


def _unpack_track(track: object, samples: int) -> Array:
    layout, value_format, gaps, data = expect_list(track, 4, "a track")
    if expect(layout, int, "layout") not in list(Layout):
        raise ProtocolError(f"layout {layout} is unknown")
    if expect(value_format, int, "format") not in list(Format):
        raise ProtocolError(f"value format {value_format} is unknown")
    places = unpack_places(expect(gaps, list, "gaps"), Format(value_format), samples)
    count = samples if layout == Layout.DENSE else len(places)
    if layout == Layout.DENSE and gaps:
        raise ProtocolError("a track's gaps and values do not match its layout")
    values = unpack_values(expect(data, bytes, "values"), Format(value_format), count)
    if not np.isfinite(values).all():
        raise ProtocolError("a track holds a value that is not finite")
    if layout == Layout.DENSE:
        return values
    if layout == Layout.JUMPS:
        return np.repeat(np.append(0.0, values), np.diff(places, prepend=0, append=samples))
    axis = np.zeros(samples)
    axis[places] = values
    axis = _summed(axis, _SUMS.get(Layout(layout), 0))
    if not np.isfinite(axis).all():
        raise ProtocolError("a track's knots add up to a value that is not finite")
    return axis


def _summed(axis: Array, times: int) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(times):
            axis = np.cumsum(axis)
    return axis
