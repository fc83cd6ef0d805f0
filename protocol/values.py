"""The gaps and values of one track, in each format."""

from collections.abc import Iterator
from enum import IntEnum
from typing import Any

import numpy as np

from sparse_ilc.protocol.integers import (
    Array,
    Whole,
    pack_integers,
    pack_residuals,
    unpack_integers,
    unpack_residuals,
)
from sparse_ilc.protocol.rice import pack_rice, unpack_rice
from sparse_ilc.protocol.wire import ProtocolError, expect, expect_list


class Format(IntEnum):
    FLOAT64 = 0
    INTEGERS = 1  # see integers.py
    FLOAT32 = 2
    RICE = 3  # likewise; only with Extension.RICE


_FLOATS = {Format.FLOAT64: "<f8", Format.FLOAT32: "<f4"}


def exact_forms(gaps: Whole, values: Array, *, rice: bool) -> Iterator[list[Any]]:
    """`[format, gaps, values]` in each format that restores the values bit for bit."""
    listed = gaps.tolist()
    yield [int(Format.FLOAT64), listed, as_floats(values, Format.FLOAT64)]
    if integers := pack_integers(values):
        yield [int(Format.INTEGERS), listed, integers]
    single = as_floats(values, Format.FLOAT32)
    if np.array_equal(np.frombuffer(single, "<f4"), values):
        yield [int(Format.FLOAT32), listed, single]
    if rice and len(values) and (residuals := pack_residuals(values)):
        yield [int(Format.RICE), listed and [len(gaps), pack_rice(gaps)], residuals]


def as_floats(values: Array, value_format: Format) -> bytes:
    with np.errstate(over="ignore", under="ignore"):  # adding zero turns −0.0 into 0.0
        return (values + 0.0).astype(_FLOATS[value_format]).tobytes()


def unpack_places(gaps: list[Any], value_format: Format, samples: int) -> Whole:
    """The sample that each value belongs to."""
    outside = ProtocolError(f"a track reaches outside its {samples} samples")
    if gaps and value_format is Format.RICE:
        count, data = expect_list(gaps, 2, "Rice-coded gaps")
        if not 1 <= expect(count, int, "the count of gaps") <= samples:
            raise outside
        skipped = unpack_rice(expect(data, bytes, "gaps"), count)
    elif all(0 <= expect(gap, int, "a gap") < samples for gap in gaps):
        skipped = np.array(gaps, dtype=np.int64)
    else:
        raise outside
    if skipped.sum() + len(skipped) > samples:
        raise outside
    return np.cumsum(skipped + 1) - 1


def unpack_values(data: bytes, value_format: Format, count: int) -> Array:
    if value_format is Format.INTEGERS:
        return unpack_integers(data, count)
    if value_format is Format.RICE:
        return unpack_residuals(data, count)
    kind = np.dtype(_FLOATS[value_format])
    if len(data) != kind.itemsize * count:
        raise ProtocolError("a track's gaps and values do not match its layout")
    with np.errstate(invalid="ignore"):  # a signalling NaN
        return np.frombuffer(data, kind).astype(np.float64)
