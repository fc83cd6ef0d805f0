"""Signals on the wire: each axis as its non-zeros, jumps, knots or samples, without loss.

    signal = [samples, [track, ...]]            one track for each axis
    track  = [layout, format, gaps, values]

`gaps` counts the samples skipped before each value, which keeps most of them to one byte.
"""

import zlib
from enum import IntEnum
from typing import Any

import msgpack
import numpy as np
from numpy.typing import NDArray

from sparse_ilc.protocol.integers import pack_integers, unpack_integers
from sparse_ilc.protocol.wire import MAX_AXES, MAX_VALUES, ProtocolError, expect, expect_list

Array = NDArray[np.float64]


class Format(IntEnum):
    FLOAT64 = 0
    INTEGERS = 1  # see integers.py
    FLOAT32 = 2


_FLOATS = {Format.FLOAT64: "<f8", Format.FLOAT32: "<f4"}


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
    return zlib.crc32(_as_bytes(signal))


def pack_signal(signal: Array, layout: Layout | None = None) -> list[Any]:
    """Encode a `(samples, axes)` signal, each axis in its smallest format and, by default, layout.

    Knots are used only if summing them restores the axis bit for bit. Otherwise it is sent dense.
    """
    layouts = list(Layout) if layout is None else [layout]
    tracks = [
        min((_pack_track(axis, each) for each in layouts), key=lambda t: len(msgpack.packb(t)))
        for axis in signal.T
    ]
    return [len(signal), tracks]


def pack_dense(signal: Array) -> list[Any]:
    """Every sample as float32: the baseline with which compression is compared."""
    with np.errstate(over="ignore"):
        values = [axis.astype("<f4").tobytes() for axis in signal.T]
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


def _pack_track(axis: Array, layout: Layout) -> list[Any]:
    if layout is Layout.DENSE:
        return _track(layout, [], axis)
    if times := _SUMS.get(layout):
        with np.errstate(over="ignore", invalid="ignore"):
            knots = np.diff(axis, times, prepend=np.zeros(times))
        if not np.array_equal(_summed(knots, times), axis):
            return _pack_track(axis, Layout.DENSE)
        axis = knots
    places = np.flatnonzero(jumps(axis) if layout is Layout.JUMPS else nonzeros(axis))
    gaps = np.diff(places, prepend=-1) - 1
    return _track(layout, gaps.tolist(), axis[places])


def _track(layout: Layout, gaps: list[int], values: Array) -> list[Any]:
    integers = pack_integers(values)
    if integers and len(integers) < 8 * len(values):
        return [int(layout), int(Format.INTEGERS), gaps, integers]
    return [int(layout), int(Format.FLOAT64), gaps, _as_bytes(values)]


def _unpack_track(track: object, samples: int) -> Array:
    layout, value_format, gaps, data = expect_list(track, 4, "a track")
    if expect(layout, int, "layout") not in list(Layout):
        raise ProtocolError(f"layout {layout} is unknown")
    if expect(value_format, int, "format") not in list(Format):
        raise ProtocolError(f"value format {value_format} is unknown")
    skipped = [expect(gap, int, "a gap") for gap in expect(gaps, list, "gaps")]
    if min(skipped, default=0) < 0 or sum(skipped) + len(skipped) > samples:
        raise ProtocolError(f"a track reaches outside its {samples} samples")
    count = samples if layout == Layout.DENSE else len(skipped)
    if layout == Layout.DENSE and skipped:
        raise ProtocolError("a track's gaps and values do not match its layout")
    values = _unpack_values(expect(data, bytes, "values"), Format(value_format), count)
    if not np.isfinite(values).all():
        raise ProtocolError("a track holds a value that is not finite")
    if layout == Layout.DENSE:
        return values
    places = np.cumsum(np.array(skipped, dtype=np.int64) + 1) - 1
    if layout == Layout.JUMPS:
        return np.repeat(np.append(0.0, values), np.diff(places, prepend=0, append=samples))
    axis = np.zeros(samples)
    axis[places] = values
    axis = _summed(axis, _SUMS.get(Layout(layout), 0))
    if not np.isfinite(axis).all():
        raise ProtocolError("a track's knots add up to a value that is not finite")
    return axis


def _unpack_values(data: bytes, value_format: Format, count: int) -> Array:
    if value_format is Format.INTEGERS:
        return unpack_integers(data, count)
    kind = np.dtype(_FLOATS[value_format])
    if len(data) != kind.itemsize * count:
        raise ProtocolError("a track's gaps and values do not match its layout")
    with np.errstate(invalid="ignore"):  # a signalling NaN
        return np.frombuffer(data, kind).astype(np.float64)


def _summed(axis: Array, times: int) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(times):
            axis = np.cumsum(axis)
    return axis


def _as_bytes(values: Array) -> bytes:
    return (values + 0.0).astype("<f8").tobytes()  # adding zero turns −0.0 into 0.0
