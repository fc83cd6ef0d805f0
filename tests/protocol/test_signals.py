import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import binom

from sparse_ilc.protocol.signals import Layout, checksum, pack_signal, unpack_signal
from sparse_ilc.protocol.wire import ProtocolError

values = st.just(0.0) | st.floats(allow_nan=False, allow_infinity=False)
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
    assert track[:3] == [layout, 0, [7, 42, 99]]
    assert np.frombuffer(track[3]).tolist() == list(KNOTS.values())
    assert np.array_equal(unpack_signal(packed), spline)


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
        ([4, [[1, 0, [0], np.float64("nan").tobytes()]]], "not finite"),
    ],
)
def test_a_malformed_signal_is_refused(packed, message):
    with pytest.raises(ProtocolError, match=message):
        unpack_signal(packed)
