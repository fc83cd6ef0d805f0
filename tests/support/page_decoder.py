"""Signals decoded as docs/protocol.md words it: plain loops, and none of the package's code."""

import math
import struct
from itertools import accumulate


def feedforward(packed):
    """A list of samples for each axis."""
    return expansion(*packed) if len(packed) == 5 else signal(packed)


def signal(packed):
    samples, tracks = packed
    return [track(samples, *each) for each in tracks]


def track(samples, layout, value_format, gaps, data):
    if value_format == 3 and gaps:
        gaps = rice(gaps[1], gaps[0])
    values = numbers(value_format, data, len(gaps) if layout else samples)
    if layout == 0:
        return values
    axis, place = [0.0] * samples, -1
    for gap, value in zip(gaps, values, strict=True):
        place += gap + 1
        end = samples if layout == 2 else place + 1
        axis[place:end] = [value] * (end - place)
    return summed(axis, layout - 1 if layout >= 3 else 0)


def numbers(value_format, data, count):
    if value_format in (0, 2):
        return list(struct.unpack(f"<{count}{'f' if value_format else 'd'}", data))
    if value_format == 1:
        factor, (exponent, order, *whole) = 1, map(signed, variable_length(data))
    else:
        exponent, factor, order = struct.unpack("<hBB", data[:4])
        whole = [signed(each) for each in rice(data[4:], count)]
    return [math.ldexp(factor * each, exponent) for each in summed(whole, order)]


def variable_length(data):
    number = shift = 0
    for byte in data:
        number, shift = number | (byte & 127) << shift, shift + 7
        if byte < 128:
            yield number
            number = shift = 0


def rice(data, count):
    bits = (byte >> place & 1 for byte in data for place in range(7, -1, -1))

    def read(width):
        return sum(next(bits) << place for place in reversed(range(width)))

    block = 2 ** read(5)
    splits = [read(5) for _ in range(math.ceil(count / block))]
    result = [read(splits[index // block]) for index in range(count)]
    for index in range(count):
        while not next(bits):
            result[index] += 2 ** splits[index // block]
    assert not any(bits)
    return result


def signed(number):
    return -(number + 1) // 2 if number % 2 else number // 2


def summed(values, times):
    for _ in range(times):
        values = list(accumulate(values))
    return values


def expansion(samples, coefficients, levels, taps, steps):
    low, *high = signal(taps)
    size = len(low)
    high = high[0] if high else [(-1) ** k * low[size - 1 - k] for k in range(size)]
    axes = []
    for c, (step,) in zip(signal(coefficients), signal(steps), strict=True):
        a = c[: len(c) // 2**levels]
        while (n := len(a)) < len(c):
            y = [0.0] * (2 * n)
            for k in range(size):
                for i in range(n):
                    j = (2 * i + k + 1 - size // 2) % (2 * n)
                    y[j] = y[j] + (a[i] * low[k] + c[n + i] * high[k])
            a = y
        axes.append([round(x / step) * step if step else x for x in a[:samples]])
    return axes
