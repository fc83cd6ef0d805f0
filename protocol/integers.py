"""Values that are whole multiples of a power of two, as small variable-length integers.

Lossy compression only rounds a signal to such a grid. The encoding itself is lossless.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sparse_ilc.protocol.wire import ProtocolError

Array = NDArray[np.float64]
Whole = NDArray[np.int64]

LARGEST = 2**30  # so that a value and its second difference fit in five bytes
MAX_DIFFERENCES = 2
MAX_EXPONENT = 990
_SHIFTS = 7 * np.arange(5)


def grid_step(largest: Array) -> Array:
    """For each axis, the largest power of two that is at most `largest`; 0 stays 0."""
    return np.where(largest > 0, np.ldexp(0.5, np.frexp(largest)[1]), 0.0)


def rounded(signal: Array, steps: Array, *, toward_zero: bool = False) -> Array:
    """Round to the nearest step, or toward zero. An axis whose step is 0 is left unchanged."""
    with np.errstate(all="ignore"):
        counts = signal / steps
        whole = (np.trunc if toward_zero else np.round)(counts) * steps
    return np.where(np.isfinite(whole), whole, signal) + 0.0


def pack_integers(values: Array) -> bytes | None:
    """Encode the exponent, the order of differencing, and the values. None if they do not fit."""
    fractions, powers = np.frexp(values[values != 0])
    mantissas = np.ldexp(fractions, 53).astype(np.int64)
    lowest_bits = powers - 54 + np.frexp((mantissas & -mantissas).astype(np.float64))[1]
    exponent = int(lowest_bits.min()) if len(powers) else 0
    if abs(exponent) > MAX_EXPONENT or powers.max(initial=exponent) - exponent > math.log2(LARGEST):
        return None
    whole = np.ldexp(values, -exponent).astype(np.int64)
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
    if abs(exponent) > MAX_EXPONENT or not 0 <= times <= MAX_DIFFERENCES:
        raise ProtocolError("a track's exponent or count of differences is out of range")
    for _ in range(times):
        whole = np.cumsum(whole)
        if np.abs(whole).max(initial=0) > 2 * LARGEST:
            break
    if np.abs(whole).max(initial=0) >= LARGEST:
        raise ProtocolError("a track holds an integer that is out of range")
    return np.ldexp(whole.astype(np.float64), exponent)


def _to_bytes(numbers: Whole) -> bytes:
    """Zigzag and varint coding: seven bits per byte, lowest first; the top bit means more."""
    rests = ((numbers << 1) ^ (numbers >> 63))[:, None] >> _SHIFTS
    octets = (rests & 0x7F) | (rests > 0x7F) << 7
    return bytes(octets[(rests > 0) | (_SHIFTS == 0)].astype(np.uint8))


def _from_bytes(data: bytes) -> Whole:
    octets = np.frombuffer(data, np.uint8).astype(np.int64)
    ends = np.flatnonzero(octets < 0x80) + 1
    lengths = np.diff(ends, prepend=0)
    if octets[-1] >= 0x80 or lengths.max() > len(_SHIFTS):
        raise ProtocolError("a track holds an integer that is truncated or too long")
    places = np.arange(len(octets)) - np.repeat(ends - lengths, lengths)
    zigzag = np.add.reduceat((octets & 0x7F) << 7 * places, ends - lengths)
    return np.asarray((zigzag >> 1) ^ -(zigzag & 1))
