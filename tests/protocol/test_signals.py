import math
from contextlib import suppress

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import binom

from sparse_ilc.protocol.integers import grid_step, pack_integers, rounded, unpack_integers
from sparse_ilc.protocol.signals import Layout, checksum, pack_signal, unpack_signal
from sparse_ilc.protocol.wire import ProtocolError

whole = st.builds(math.ldexp, st.integers(-(2**31), 2**31), st.sampled_from([-24, -20, 0, 985]))
values = st.just(0.0) | whole | st.floats(allow_nan=False, allow_infinity=False)
stretches = st.lists(st.tuples(values, st.integers(1, 3) | st.integers(1, 400)), min_size=1)
tracks = stretches.map(lambda pairs: np.repeat(*zip(*pairs, strict=True)))
signals = st.lists(tracks, min_size=1, max_size=3).map(
    lambda axes: np.column_stack([np.resize(axis, len(axes[0])) for axis in axes])
)
KNOTS = {7: 0.5, 50: -1.25, 150: 3.0}
ONE = np.float64(1).tobytes()


def size(signal, layout=None):
    return len(msgpack.packb(pack_signal(signal, layout)))


@pytest.mark.parametrize("layout", [None, *Layout])
@given(signal=signals)
def test_every_layout_gives_back_the_same_bits(layout, signal):
    received = unpack_signal(msgpack.unpackb(msgpack.packb(pack_signal(signal, layout))))
    assert received.shape == signal.shape
    assert received.tobytes() == (signal + 0.0).tobytes()
    assert checksum(received) == checksum(signal)


@given(signals)
def test_no_layout_is_smaller_than_the_chosen_one(signal):
    assert size(signal) <= min(size(signal, layout) for layout in Layout)


def test_each_axis_takes_its_own_layout():
    ramp = np.arange(1.0, 101.0)
    _, tracks = pack_signal(np.column_stack([np.sqrt(ramp), ramp % 40 == 0, ramp > 30]))
    assert [track[0] for track in tracks] == [Layout.DENSE, Layout.NONZEROS, Layout.JUMPS]
    assert [track[2] for track in tracks] == [[], [39, 39], [30]]


@pytest.mark.parametrize("layout", [Layout.LINEAR, Layout.QUADRATIC, Layout.CUBIC])
def test_a_spline_travels_as_its_knots(layout):
    order, times = layout - 2, np.arange(200)
    # A knot at k adds a binomial coefficient of the time since then.
    pieces = [
        height * binom(abs(times - k) + order, order).round() * (times >= k)
        for k, height in KNOTS.items()
    ]
    spline = sum(pieces)[:, None]
    _, [track] = packed = pack_signal(spline)
    assert track[:3] == [layout, 1, [7, 42, 99]]
    assert list(track[3]) == [3, 0, 4, 9, 24]  # 2⁻², no differences, and 2, −5 and 12 in zigzag
    assert np.array_equal(unpack_signal(packed), spline)


@given(signal=signals, power=st.integers(-40, 40))
def test_rounding_stays_within_half_a_step(signal, power):
    steps = grid_step(np.full(signal.shape[1], 1.9 * 2.0**power))
    assert (steps == 2.0**power).all()
    assert (np.abs(rounded(signal, steps) - signal) <= steps / 2).all()
    assert (np.abs(rounded(signal, steps, toward_zero=True)) <= np.abs(signal)).all()
    assert np.array_equal(rounded(signal, 0 * steps), signal)


@given(st.lists(st.integers(1 - 2**30, 2**30 - 1), min_size=1), st.integers(-900, 900))
def test_whole_multiples_of_a_step_always_travel_as_integers(counts, power):
    values = np.ldexp(counts, power)
    assert np.array_equal(unpack_integers(pack_integers(values), len(values)), values)


@given(st.binary(max_size=40), st.integers(0, 12))
def test_any_bytes_are_refused_or_give_that_many_finite_values(data, count):
    with suppress(ProtocolError):
        assert np.isfinite(unpack_integers(data, count)).sum() == count


def test_the_checksum_sees_one_bit_and_a_shift_in_time():
    signal = np.array([[0.0], [1.0], [0.0]])
    others = np.roll(signal, 1), signal * np.nextafter(1, 2)
    assert checksum(signal) not in map(checksum, others)


@pytest.mark.parametrize(
    ("packed", "message"),
    [
        ([2**40, [[1, 0, [], b""]]], "outside the limits"),
        ([0, [[1, 0, [], b""]]], "outside the limits"),
        ([4, []], "outside the limits"),
        ([True, [[1, 0, [], b""]]], "samples must be int"),
        ([4, [[9, 0, [], b""]]], "layout 9 is unknown"),
        ([4, [[1, 9, [], b""]]], "format 9 is unknown"),
        ([4, [[1, 0, [4], ONE]]], "reaches outside"),
        ([4, [[2, 0, [2, -2], 2 * ONE]]], "reaches outside"),
        ([4, [[1, 0, [0, 0], ONE]]], "do not match"),
        ([4, [[0, 0, [], ONE]]], "do not match"),
        ([4, [[3, 0, [0], np.float64(1e308).tobytes()]]], "add up to a value that is not finite"),
        ([4, [[1, 1, [0], b"\x00\x00\x80"]]], "truncated or too long"),
        ([4, [[1, 1, [0], b"\x00\x06\x02"]]], "differences is out of range"),
        ([4, [[1, 1, [0], b"\x00\x00\xff\xff\xff\xff\x7f"]]], "integer that is out of range"),
        ([4, [[1, 1, [0], b"\x00\x00\x02\x02"]]], "do not match"),
        ([4, [[1, 0, [0], np.float64("nan").tobytes()]]], "not finite"),
    ],
)
def test_a_malformed_signal_is_refused(packed, message):
    with pytest.raises(ProtocolError, match=message):
        unpack_signal(packed)
