import re
import tracemalloc
import zlib
from contextlib import suppress
from dataclasses import astuple
from pathlib import Path

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sparse_ilc.protocol import messages as m
from sparse_ilc.protocol.codec import decode, encode
from sparse_ilc.protocol.signals import checksum
from sparse_ilc.protocol.wire import ProtocolError, VersionError
from support.messages import EXAMPLES

STEPS = np.repeat([0.0, 305.25, 0.0, -305.25, 0.0], [3, 18, 222, 18, 139])[:, None]
SPLINE = np.maximum(np.arange(30.0) - 9, 0)[:, None] * 1.5
ERROR = np.array([[3.0], [-2.0], [0.0], [70.0]]) / 2**24
VECTORS = [
    m.Envelope(0, 7, m.Hello(0x80000001, 0x80000002)),
    m.Envelope(0x80000003, 7, m.Welcome(1000.0, 1, 1, False, True, "")),
    m.Envelope(
        0x80000003, 2, m.Task(np.array([[0.0], [0.0], [0.1], [0.1]]), np.array([[2.0**-24]]))
    ),
    m.Envelope(0x80000003, 3, m.Command(1, checksum(STEPS), STEPS)),
    m.Envelope(0x80000003, 3, m.Command(1, checksum(SPLINE), SPLINE)),
    m.Envelope(0x80000003, 4, m.Start(1, checksum(STEPS))),
    m.Envelope(0x80000003, 4, m.Trace(1, 5, ERROR, True, 0.5, 0, 0.0, 0, 0.0, 0.0)),
    m.Envelope(0, 1, m.Stop()),
]


def sealed(*parts):
    body = msgpack.packb([*parts, bytes(4)])[:-4]
    return body + zlib.crc32(body).to_bytes(4, "big")


def test_the_examples_cover_every_kind():
    assert {type(message) for message in EXAMPLES} == set(m.KINDS.values())


@pytest.mark.parametrize("message", EXAMPLES, ids=lambda message: type(message).__name__)
class TestEachMessage:
    def test_it_survives_a_round_trip(self, message):
        envelope = decode(encode(m.Envelope(5, 6, message)))
        assert (envelope.session, envelope.number, type(envelope.message)) == (5, 6, type(message))
        np.testing.assert_equal(astuple(envelope.message), astuple(message))

    def test_every_truncation_and_every_flipped_bit_is_detected(self, message):
        frame = encode(m.Envelope(5, 6, message))
        number = int.from_bytes(frame)
        cut = [frame[:length] for length in range(len(frame))]
        flipped = [(number ^ 1 << bit).to_bytes(len(frame)) for bit in range(8 * len(frame))]
        for damaged in cut + flipped:
            with pytest.raises(ProtocolError):
                decode(damaged)


def test_a_frame_is_plain_msgpack_as_the_manual_lays_it_out():
    command = m.Command(3, 99, np.array([[0.0], [0.0], [0.1], [0.0]]))
    track = [1, 0, [2], bytes.fromhex("9a9999999999b93f")]
    assert encode(m.Envelope(5, 6, command)) == sealed(1, 4, 5, 6, [3, 99, [4, [track]]])


def test_another_version_is_distinguished_from_corruption():
    with pytest.raises(VersionError, match="version 2"):
        decode(sealed(2, "anything"))


def test_fields_added_by_a_later_release_are_ignored():
    assert decode(sealed(1, 5, 5, 6, [3, 99, "new"])).message == m.Start(3, 99)


def test_appended_fields_may_be_absent_but_not_of_the_wrong_kind():
    one = [1, [[1, 0, [], b""]]]
    assert decode(sealed(1, 65, 5, 6, [one] * 5)).message.standing_error is None
    for values in ([one] * 4, [one] * 8 + [1], [one] * 5 + [None]):
        with pytest.raises(ProtocolError):
            decode(sealed(1, 65, 5, 6, values))


@pytest.mark.parametrize(
    ("kind", "values"),
    [
        (5, [3]),
        (5, [-1, 0]),
        (5, [True, 0]),
        (6, [1]),
        (64, [np.nan, 1, 1, True, True, ""]),
        (63, []),
    ],
)
def test_a_field_of_the_wrong_kind_is_refused(kind, values):
    with pytest.raises(ProtocolError):
        decode(sealed(1, kind, 5, 6, values))


def test_a_false_array_length_allocates_no_memory():
    body = b"\xdd\x00\x10\x00\x00" * 500 + bytes(2**20)
    frame = body + zlib.crc32(body).to_bytes(4, "big")
    tracemalloc.start()
    with pytest.raises(ProtocolError):
        decode(frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(frame)


def test_the_manuals_vectors_are_what_is_sent_and_understood():
    page = (Path(__file__).parents[2] / "docs/protocol.md").read_text("utf-8")
    page = page.split("### With extensions")[0]  # test_extensions.py has the rest
    printed = [
        bytes.fromhex(text) for text in re.findall(r"^ {4}((?:[0-9a-f]{2} ?){10,})$", page, re.M)
    ]
    assert printed == [encode(envelope) for envelope in VECTORS]
    for frame, envelope in zip(printed, VECTORS, strict=True):
        np.testing.assert_equal(astuple(decode(frame)), astuple(envelope))


junk = st.recursive(
    st.none() | st.integers(-1, 4) | st.integers(0, 2**64 - 1) | st.floats() | st.binary(),
    lambda inner: st.lists(inner, max_size=4),
)


@given(st.sampled_from(list(m.KINDS)), st.lists(junk, max_size=7))
def test_junk_with_a_valid_crc_is_refused_or_is_a_valid_message(kind, values):
    with suppress(ProtocolError):
        assert type(decode(sealed(1, kind, 5, 6, values)).message) is m.KINDS[kind]
