"""Values that are whole multiples of a power of two, as variable-length or Rice-coded integers.

Lossy compression only rounds a signal to such a grid. The encoding itself is lossless.
"""

import math
import struct

import numpy as np
from numpy.typing import NDArray

from sparse_ilc.protocol.rice import pack_rice, unpack_rice
from sparse_ilc.protocol.wire import ProtocolError

Array = NDArray[np.float64]
Whole = NDArray[np.int64]

LARGEST = 2**30  # so that a value and its second difference fit in five bytes
MAX_DIFFERENCES = 2
MAX_EXPONENT = 990
MAX_PREDICTOR_ORDER = 3
MAX_FACTOR = 255
SINGLE_BITS, SINGLE_LEAST = 24, 2.0**-149  # float32's precision, and its least step
_SHIFTS = 7 * np.arange(5)
_RICE_HEADER = struct.Struct("<hBB")  # exponent, factor, order of the predictor


def grid_step(largest: Array) -> Array:
    """For each axis, the largest power of two that is at most `largest`; 0 stays 0."""
    return np.where(largest > 0, np.ldexp(0.5, np.frexp(largest)[1]), 0.0)


def at_most_bits(signal: Array, steps: Array, bits: int | None) -> Array:
    """`steps`, raised where an axis's peak would take more than `bits` bits.

    With SINGLE_BITS, every multiple of a raised step is exactly a float32.
    """
    if bits is None:
        return steps
    with np.errstate(under="ignore"):
        least = np.ldexp(grid_step(np.abs(signal).max(axis=0)), 1 - bits)
    return np.maximum(steps, np.maximum(least, SINGLE_LEAST))


def rounded(signal: Array, steps: Array, *, toward_zero: bool = False) -> Array:
    """Round to the nearest step, or toward zero. An axis whose step is 0 is left unchanged."""
    with np.errstate(all="ignore"):
        counts = signal / steps
        whole = (np.trunc if toward_zero else np.round)(counts) * steps
    return np.where(np.isfinite(whole), whole, signal) + 0.0


def pack_integers(values: Array) -> bytes | None:
    """Encode the exponent, the order of differencing, and the values. None if they do not fit."""
    if not (grid := _on_grid(values)):
        return None
    exponent, whole = grid
    forms = (
        np.concatenate([[exponent, times], np.diff(np.pad(whole, (times, 0)), times)])
        for times in range(MAX_DIFFERENCES + 1)
    )
    return min(map(_to_bytes, forms), key=len)


def unpack_integers(data: bytes, count: int) -> Array:
    if not count + 2 <= len(data) <= len(_SHIFTS) * (count + 2):
        raise ProtocolError("a track's integers do not match its layout")
    numbers = _from_bytes(data)
    if len(numbers) != count + 2:
        raise ProtocolError("a track's integers do not match its layout")
    exponent, times, whole = int(numbers[0]), int(numbers[1]), numbers[2:]
    return _restored(whole, exponent, 1, times, MAX_DIFFERENCES)


def pack_residuals(values: Array) -> bytes | None:
    """Rice-code what a polynomial predictor leaves of the values. None if they do not fit.

    A factor that all the integers share is taken out, so a step need not be a power of two.
    """
    if not (grid := _on_grid(values)):
        return None
    exponent, whole = grid
    factor = shared if 0 < (shared := int(np.gcd.reduce(whole))) <= MAX_FACTOR else 1
    forms = [whole // factor]
    for _ in range(MAX_PREDICTOR_ORDER):
        forms.append(np.diff(forms[-1], prepend=0))
    # The estimate of the bits is local, as the code's k is, so a transient does not decide alone.
    starts = np.arange(0, len(whole), 8)
    order = int(np.log2(4 + np.add.reduceat(np.abs(forms), starts, axis=1)).sum(axis=1).argmin())
    return _RICE_HEADER.pack(exponent, factor, order) + pack_rice(_zigzag(forms[order]))


def unpack_residuals(data: bytes, count: int) -> Array:
    if not count or len(data) < _RICE_HEADER.size:
        raise ProtocolError("a track's integers do not match its layout")
    exponent, factor, order = _RICE_HEADER.unpack_from(data)
    residuals = _signed(unpack_rice(data[_RICE_HEADER.size :], count))
    return _restored(residuals, exponent, factor, order, MAX_PREDICTOR_ORDER)


def _on_grid(values: Array) -> tuple[int, Whole] | None:
    """The largest exponent, and the integers, for which the values are integers × 2^exponent."""
    fractions, powers = np.frexp(values[values != 0])
    mantissas = np.ldexp(fractions, 53).astype(np.int64)
    lowest_bits = powers - 54 + np.frexp((mantissas & -mantissas).astype(np.float64))[1]
    exponent = int(lowest_bits.min()) if len(powers) else 0
    if abs(exponent) > MAX_EXPONENT or powers.max(initial=exponent) - exponent > math.log2(LARGEST):
        return None
    return exponent, np.ldexp(values, -exponent).astype(np.int64)


def _restored(whole: Whole, exponent: int, factor: int, times: int, most_times: int) -> Array:
    if abs(exponent) > MAX_EXPONENT or not factor or not 0 <= times <= most_times:
        raise ProtocolError("a track's exponent, factor or count of differences is out of range")
    for _ in range(times):
        whole = np.cumsum(whole)
        if np.abs(whole).max(initial=0) > 4 * LARGEST:  # a further sum could overflow
            break
    if factor * int(np.abs(whole).max(initial=0)) >= LARGEST:
        raise ProtocolError("a track holds an integer that is out of range")
    return np.ldexp((factor * whole).astype(np.float64), exponent)


def _zigzag(numbers: Whole) -> Whole:
    return (numbers << 1) ^ (numbers >> 63)


def _signed(zigzag: Whole) -> Whole:
    return (zigzag >> 1) ^ -(zigzag & 1)


def _to_bytes(numbers: Whole) -> bytes:
    """Zigzag and varint coding: seven bits per byte, lowest first; the top bit means more."""
    rests = _zigzag(numbers)[:, None] >> _SHIFTS
    octets = (rests & 0x7F) | (rests > 0x7F) << 7
    return bytes(octets[(rests > 0) | (_SHIFTS == 0)].astype(np.uint8))


def _from_bytes(data: bytes) -> Whole:
    octets = np.frombuffer(data, np.uint8).astype(np.int64)
    ends = np.flatnonzero(octets < 0x80) + 1
    lengths = np.diff(ends, prepend=0)
    if octets[-1] >= 0x80 or lengths.max() > len(_SHIFTS):
        raise ProtocolError("a track holds an integer that is truncated or too long")
    places = np.arange(len(octets)) - np.repeat(ends - lengths, lengths)
    return _signed(np.add.reduceat((octets & 0x7F) << 7 * places, ends - lengths))
