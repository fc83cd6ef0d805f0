"""The Rice code and the wavelet expansion, against the manual's wording and PyWavelets."""

import math
import re
import zlib
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path

import msgpack
import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st

from sparse_ilc.controller.node.gate import Gate
from sparse_ilc.protocol import messages as m
from sparse_ilc.protocol.codec import decode, encode
from sparse_ilc.protocol.integers import at_most_bits, rounded, unpack_residuals
from sparse_ilc.protocol.rice import pack_rice, unpack_rice
from sparse_ilc.protocol.signals import (
    Layout,
    checksum,
    pack_dense,
    pack_signal,
    packed_size,
    unpack_signal,
)
from sparse_ilc.protocol.wavelets import Expansion, pack_expansion, unpack_expansion
from sparse_ilc.protocol.wire import Extension, ProtocolError
from support import page_decoder
from support.nodes import LoggingMachine, node_settings

ALL, SESSION = Extension.ALL, 0x80000003


def column(values):
    return np.array(values, float)[:, None]


def sparse(samples, values):
    signal = np.zeros((samples, 1))
    signal[list(values), 0] = list(values.values())
    return signal


NOISE = column([3, -2, 0, 1, -1, 2, 0, -3, 1, 0, -1, 4]) * 13 / 2**26
PULSES = sparse(400, {100 + k + k // 4: (-1) ** k * (40 + k) for k in range(16)})
WAVELETS = Expansion(
    60,
    sparse(64, {1: 800, 3: 500, 6: -300, 9: -96, 20: 40}),
    3,
    column([0.48296, 0.83652, 0.22414, -0.12941]),
    column([2.0**-6]),
)
VECTORS = [
    m.Envelope(0, 7, m.Hello(0x80000001, 0x80000002, 3)),
    m.Envelope(SESSION, 7, m.Welcome(1000.0, 1, 1, False, True, "", 3)),
    m.Envelope(SESSION, 4, m.Trace(1, 5, NOISE, True, 0.5, 0, 0.0, 0, 0.0, 0.0)),
    m.Envelope(SESSION, 3, m.Command(1, checksum(PULSES), PULSES)),
    m.Envelope(
        SESSION, 3, m.Command(1, checksum(WAVELETS.command), WAVELETS.command, expansion=WAVELETS)
    ),
]


def test_the_manuals_vectors_are_sent_and_mean_what_the_manual_says():
    page = (Path(__file__).parents[2] / "docs/protocol.md").read_text("utf-8")
    section = page.split("### With extensions")[1]
    frames = [bytes.fromhex(text) for text in re.findall(r"^ {4}(96 .*)$", section, re.M)]
    assert frames == [encode(replace(each, extensions=ALL)) for each in VECTORS]
    trace, pulses, wavelets = (msgpack.unpackb(frame)[4] for frame in frames[2:])
    assert (trace[2][1][0][:2], pulses[2][1][0][:2], len(wavelets[2])) == ([0, 3], [1, 3], 5)
    assert page_decoder.signal(trace[2]) == NOISE.T.tolist()
    for (_, named, packed), frame in zip((pulses, wavelets), frames[3:], strict=True):
        [samples] = page_decoder.feedforward(packed)
        assert zlib.crc32((np.array(samples, "<f8") + 0.0).tobytes()) == named
        assert decode(frame).message.feedforward[:, 0].tolist() == samples


@given(st.lists(st.integers(0, 9) | st.integers(0, 2**34 - 1), min_size=1, max_size=90))
def test_the_rice_code_gives_back_its_numbers(numbers):
    data = pack_rice(np.array(numbers))
    assert unpack_rice(data, len(numbers)).tolist() == numbers
    assert page_decoder.rice(data, len(numbers)) == numbers


counts = st.just(0) | st.integers(-9, 9) | st.integers(1 - 2**26, 2**26 - 1)


@pytest.mark.parametrize("layout", [None, Layout.DENSE, Layout.JUMPS])
@given(st.lists(counts, min_size=1, max_size=60), st.integers(1, 15), st.integers(0, 3))
def test_a_signal_comes_back_bit_for_bit_and_is_never_longer(layout, whole, factor, sums):
    signal = column(page_decoder.summed(whole, sums)) * factor / 2**26
    packed = pack_signal(signal, layout, ALL)
    assert unpack_signal(packed).tobytes() == signal.tobytes()
    assert page_decoder.signal(packed) == signal.T.tolist()
    assert packed_size(packed) <= packed_size(pack_signal(signal, layout))


def test_the_largest_integers_survive_the_highest_predictor():
    signal = column([*np.arange(400) ** 2 * 999, 2**30 - 1, 1 - 2**30, 2**30 - 1, 1 - 2**30])
    packed = pack_signal(signal, Layout.DENSE, ALL)
    assert packed[1][0][3][3] == 3
    assert np.array_equal(unpack_signal(packed), signal)


@pytest.mark.parametrize("deviation", [2, 3, 50, 1e4])
def test_noise_takes_little_more_than_its_entropy_even_after_a_transient(deviation):
    noise = np.round(np.random.default_rng(0).normal(0, deviation, (4000, 1)))
    entropy = len(noise) * math.log2(deviation * math.sqrt(2 * math.pi * math.e))
    assert 8 * packed_size(pack_signal(noise, None, ALL)) < entropy + 0.25 * len(noise)
    noise[:8] += 1e6
    assert 8 * packed_size(pack_signal(noise, None, ALL)) < entropy + 0.5 * len(noise)


@given(st.lists(st.floats(-1e38, 1e38), min_size=1, max_size=30))
def test_24_bits_never_take_more_than_float32(values):
    signal = column(values)
    single = rounded(signal, at_most_bits(signal, np.zeros(1), 24))
    assert np.abs(single - signal).max() <= max(np.abs(signal).max() / 2**24, 2.0**-150)
    assert packed_size(pack_signal(single)) <= packed_size(pack_dense(signal))


@given(st.binary(max_size=24), st.integers(1, 20))
def test_any_bytes_are_refused_or_decode_as_the_manual_says(data, length):
    data = b"\xe6\xff\x0d\x01" + data
    with suppress(ProtocolError):
        assert unpack_residuals(data, length).tolist() == page_decoder.numbers(3, data, length)


ONE = b"\0\0\1\0" + pack_rice(np.array([2]))


@pytest.mark.parametrize(
    ("samples", "track", "message"),
    [
        (2**20, [0, 3, [], ONE], "cannot hold"),
        (1, [0, 3, [], ONE + bytes(99)], "cannot hold"),
        (1, [0, 3, [], ONE + b"\0"], "does not end"),
        (1, [0, 3, [], ONE + b"\x80"], "does not end"),
        (2, [0, 3, [], ONE], "does not end"),
        (1, [0, 3, [], ONE[:-1]], "truncated"),
        (1, [0, 3, [], ONE[:3]], "do not match"),
        (1, [1, 3, [], ONE], "do not match"),
        (1, [0, 3, [], b"\0\0\0\0" + ONE[4:]], "out of range"),
        (1, [0, 3, [], b"\0\0\1\4" + ONE[4:]], "out of range"),
        (1, [0, 3, [], b"\0\4\1\0" + ONE[4:]], "out of range"),
        (1, [0, 3, [], b"\0\0\2\0" + pack_rice(np.array([2**30]))], "out of range"),
        (1, [0, 3, [], ONE[:4] + b"\x07\xc0\0\0\0\0\x01"], "number that is out of range"),
        (4, [1, 3, [2**40, ONE[4:]], ONE], "reaches outside"),
        (2, [1, 3, [1, ONE[4:]], ONE], "reaches outside"),
        (4, [1, 3, [1], ONE], "must have 2 items"),
    ],
)
def test_a_malformed_rice_code_is_refused(samples, track, message):
    with pytest.raises(ProtocolError, match=message):
        unpack_signal([samples, [track]])


@pytest.mark.parametrize("name", ["haar", "db4", "sym5", "coif17", "bior2.2", "rbio3.1", "dmey"])
def test_an_expansion_is_the_inverse_transform_of_pywavelets(name):
    wavelet, coefficients = pywt.Wavelet(name), np.random.default_rng(0).normal(size=(40, 2))
    filters = [wavelet.rec_lo] if wavelet.orthogonal else [wavelet.rec_lo, wavelet.rec_hi]
    if name == "dmey":  # its high-pass has the other sign
        filters = [wavelet.rec_lo, wavelet.rec_hi]
    expansion = Expansion(37, coefficients, 3, np.transpose(filters), np.array([[0.0, 0.3]]))
    packed = pack_expansion(expansion, ALL)
    command = unpack_expansion(packed).command
    wanted = pywt.waverec(np.split(coefficients, [5, 10, 20]), name, "periodization", axis=0)
    assert (np.abs(command - wanted[:37]) <= [1e-12, 0.15]).all()
    assert command.T.tolist() == page_decoder.feedforward(packed)


@pytest.mark.parametrize(
    "change",
    [
        {"levels": 0},
        {"levels": 2**40},
        {"levels": 7},
        {"samples": 65},
        {"samples": 56},
        {"samples": -1},
        {"taps": np.ones((3, 1))},
        {"taps": np.ones((4, 3))},
        {"taps": np.ones((130, 1))},
        {"taps": np.full((4, 1), 1e200)},
        {"steps": np.ones((1, 2))},
        {"steps": -np.ones((1, 1))},
        {"samples": 2**18, "coefficients": np.zeros((2**18, 1)), "taps": np.ones((66, 1))},
    ],
    ids=lambda change: "-".join(change),
)
def test_an_expansion_that_is_malformed_or_too_much_work_is_refused(change):
    with pytest.raises(ProtocolError, match="an expansion"):
        unpack_expansion(pack_expansion(replace(WAVELETS, **change), ALL))


def test_coefficients_travel_only_if_they_are_agreed_and_shorter():
    def travel(expansion, extensions):
        command = m.Command(1, 2, expansion.command, expansion=expansion)
        return bool(
            decode(encode(m.Envelope(1, 1, command, extensions=extensions))).message.expansion
        )

    assert travel(WAVELETS, Extension.WAVELETS)
    assert not travel(WAVELETS, Extension.RICE)
    assert not travel(replace(WAVELETS, coefficients=0 * WAVELETS.coefficients), ALL)


@pytest.mark.parametrize(("offered", "named"), [(None, None), (0, 0), (1, 1), (0xF2, 2), (3, 3)])
def test_a_node_uses_the_extensions_that_both_ends_know(offered, named):
    gate = Gate(node_settings(), LoggingMachine(), count(1).__next__)
    assert gate.receive(m.Envelope(0, 9, m.Hello(1, 1, offered)), 0.0).message.extensions == named
    assert gate.receive(m.Envelope(1, 1, m.Recall(0, True)), 0.0).extensions == (named or 0)
    gate.receive(m.Envelope(0, 9, m.Hello(2, 1)), 3.0)  # a released learner takes over
    assert gate.receive(m.Envelope(2, 1, m.Recall(0, True)), 3.0).extensions == Extension.NONE
