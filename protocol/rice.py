"""A Rice code for whole numbers that are not negative. docs/protocol.md specifies the bits.

Theory of operation:

- A number u is split at bit k. The low k bits are written as they are, and the quotient u >> k in
  unary. That is close to the entropy of noise if 2^k is about the mean of u.
- Each block of numbers has its own k, so a transient or an outlier lengthens only its own block.
- All low bits come before all quotients. The length is that of the usual interleaved order, but
  where a number starts no longer depends on the number before it, so neither end needs a loop in
  Python. A microcontroller reads the two parts with two pointers.
"""

import numpy as np
from numpy.typing import NDArray

from sparse_ilc.protocol.wire import ProtocolError

Whole = NDArray[np.int64]
Bits = NDArray[np.uint8]

FIELD_BITS = 5  # of the block length's exponent, and of each block's k
LEAST_BLOCK_EXPONENT = 3  # that is tried when packing
NUMBER_BITS = 34  # enough for the zigzag code of a third difference of 30-bit values


def pack_rice(numbers: Whole) -> bytes:
    """With the block length and the k that give the fewest bits. `numbers` is not empty."""
    exponent, splits = _best_splits(numbers)
    widths = splits[np.arange(len(numbers)) >> exponent]
    ends = np.cumsum((numbers >> widths) + 1)
    unary = np.zeros(ends[-1], np.uint8)
    unary[ends - 1] = 1
    fields = np.concatenate([[exponent], splits, numbers])
    sizes = np.concatenate([np.full(1 + len(splits), FIELD_BITS), widths])
    return np.packbits(np.concatenate([_low_bits(fields, sizes), unary])).tobytes()


def unpack_rice(data: bytes, count: int) -> Whole:
    """Time and memory are proportional to `count`, which is at least 1."""
    if not count // 8 < len(data) <= 5 * count + 2:
        raise ProtocolError(f"a Rice code of {len(data)} bytes cannot hold {count} numbers")
    bits = np.unpackbits(np.frombuffer(data, np.uint8))
    (exponent,), bits = _read(bits, np.array([FIELD_BITS]))
    blocks = np.arange(count) >> exponent
    splits, bits = _read(bits, np.full(blocks[-1] + 1, FIELD_BITS))
    widths = splits[blocks]
    remainders, bits = _read(bits, widths)
    if np.count_nonzero(bits) != count or not bits[-8:].any():
        raise ProtocolError(f"a Rice code does not end after its {count} numbers")
    numbers = (np.diff(np.flatnonzero(bits), prepend=-1) - 1) << widths | remainders
    if numbers.max() >> NUMBER_BITS:
        raise ProtocolError("a Rice code holds a number that is out of range")
    return np.asarray(numbers)


def _best_splits(numbers: Whole) -> tuple[int, Whole]:
    """The exponent of the block length, and each block's k."""
    exponent = LEAST_BLOCK_EXPONENT
    starts = np.arange(0, len(numbers), 1 << exponent)
    tried = range(min(int(numbers.max()).bit_length() + 1, 1 << FIELD_BITS))
    costs = np.array([np.add.reduceat((numbers >> k) + k, starts) for k in tried])
    choices = []
    while True:
        total = int(costs.min(axis=0).sum()) + FIELD_BITS * costs.shape[1]
        choices.append((total, exponent, costs.argmin(axis=0)))
        if costs.shape[1] == 1:
            return min(choices)[1:]
        costs = np.add.reduceat(costs, np.arange(0, costs.shape[1], 2), axis=1)
        exponent += 1


def _low_bits(numbers: Whole, widths: Whole) -> Bits:
    """The lowest `widths` bits of each number, highest first."""
    rows = np.unpackbits(numbers.astype(">u4").view(np.uint8)).reshape(-1, 32)
    return rows[_is_low(widths)]


def _read(bits: Bits, widths: Whole) -> tuple[Whole, Bits]:
    """The numbers that `_low_bits` wrote, and the bits that follow them."""
    if (used := int(widths.sum())) > len(bits):
        raise ProtocolError("a Rice code is truncated")
    rows = np.zeros((len(widths), 32), np.uint8)
    rows[_is_low(widths)] = bits[:used]
    return np.packbits(rows).view(">u4").astype(np.int64), bits[used:]


def _is_low(widths: Whole) -> NDArray[np.bool_]:
    return np.arange(31, -1, -1, dtype=np.uint8) < widths.astype(np.uint8)[:, None]
