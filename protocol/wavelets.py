"""A command as wavelet coefficients, from which both ends compute the same samples bit for bit.

    expansion = [samples, coefficients, levels, taps, steps]

The filter's taps travel with the coefficients, so the node needs no wavelet library. The inverse
transform is a fixed sequence of float64 products and sums, which IEEE 754 rounds alike everywhere.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sparse_ilc.protocol.integers import Array, rounded
from sparse_ilc.protocol.signals import pack_signal, unpack_signal
from sparse_ilc.protocol.wire import MAX_VALUES, Extension, ProtocolError, expect, expect_list

PARTS = 5  # of an expansion on the wire; a signal has two
MAX_LEVELS, MAX_TAPS = 20, 128
MAX_WORK = 2**24  # coefficients × taps: a short message must not keep the node busy for long


@dataclass(frozen=True, eq=False)
class Expansion:
    """The command is the start of the periodic inverse transform, rounded to `steps`.

    coefficients:  `(length, axes)`: the approximation, then the details from coarse to fine.
    taps:          `(taps, 2)`: the low-pass and the high-pass filter. With one column, the
                   high-pass is its quadrature mirror.
    steps:         `(1, axes)`; 0 rounds nothing.
    """

    samples: int
    coefficients: Array
    levels: int
    taps: Array
    steps: Array

    @property
    def is_valid(self) -> bool:
        (length, axes), (taps, filters) = self.coefficients.shape, self.taps.shape
        return (
            1 <= self.levels <= MAX_LEVELS
            and self.samples >= 1
            and length == (-(-self.samples >> self.levels)) << self.levels
            and taps % 2 == 0
            and taps <= MAX_TAPS
            and filters <= 2
            and length * axes <= min(MAX_VALUES, MAX_WORK // taps)
            and self.steps.shape == (1, axes)
            and bool((self.steps >= 0).all())
        )

    @cached_property
    def command(self) -> Array:
        low = self.taps[:, 0]
        high = self.taps[:, 1] if self.taps.shape[1] == 2 else mirrored(low)
        signal = self.coefficients[: len(self.coefficients) >> self.levels]
        with np.errstate(all="ignore"):
            for _ in range(self.levels):
                details = self.coefficients[len(signal) : 2 * len(signal)]
                signal = _finer(signal, details, low, high)
        return rounded(signal[: self.samples], self.steps)


def mirrored(low: Array) -> Array:
    """The high-pass filter of an orthogonal wavelet."""
    return np.asarray(low[::-1] * np.resize([1.0, -1.0], len(low)))


def pack_expansion(expansion: Expansion, extensions: Extension) -> list[Any]:
    signals = expansion.coefficients, expansion.taps, expansion.steps
    coefficients, taps, steps = (pack_signal(each, extensions=extensions) for each in signals)
    return [expansion.samples, coefficients, expansion.levels, taps, steps]


def unpack_expansion(packed: object) -> Expansion:
    samples, coefficients, levels, taps, steps = expect_list(packed, PARTS, "an expansion")
    expansion = Expansion(
        expect(samples, int, "samples"),
        unpack_signal(coefficients),
        expect(levels, int, "levels"),
        unpack_signal(taps),
        unpack_signal(steps),
    )
    if not expansion.is_valid:
        raise ProtocolError("an expansion's sizes do not match, or are outside the limits")
    if not np.isfinite(expansion.command).all():
        raise ProtocolError("an expansion adds up to a value that is not finite")
    return expansion


def _finer(coarse: Array, details: Array, low: Array, high: Array) -> Array:
    """One level. The order of the operations is part of the protocol."""
    signal = np.zeros((2 * len(coarse), coarse.shape[1]))
    for tap in range(len(low)):
        shift, parity = divmod(tap + 1 - len(low) // 2, 2)
        signal[parity::2] += np.roll(coarse * low[tap] + details * high[tap], shift, axis=0)
    return signal
