import errno
from contextlib import closing
from itertools import count

import can
import isotp
import numpy as np
import pytest

from sparse_ilc.protocol.addresses import parse_address
from sparse_ilc.protocol.can_cost import BusTiming
from sparse_ilc.protocol.can_hub import CanHub
from sparse_ilc.protocol.can_port import MAX_CAN_MESSAGE_BYTES, CanPort, Channel
from sparse_ilc.protocol.link import LinkError
from sparse_ilc.protocol.links import learner_link, node_link

CLASSIC, FD = BusTiming(), BusTiming(data_bitrate=2_000_000)


class Wire:
    """One end of a bus in this process. It refuses a frame whenever `full` says so."""

    def __init__(self):
        self.waiting, self.sent, self.full = [], [], lambda: False

    def fileno(self):
        raise NotImplementedError

    def send(self, message, timeout):
        if self.full():
            raise can.CanOperationError("No buffer space available", errno.ENOBUFS)
        self.sent.append(message)
        self.other.waiting.append(message)

    def recv(self, timeout):
        return self.waiting.pop(0) if self.waiting else None


class Pair:
    """Two ports with two channels each. Their clock moves a millisecond at each look."""

    def __init__(self, timing=CLASSIC):
        self.wires = near, far = Wire(), Wire()
        near.other, far.other = far, near
        self.near = [Channel(1, 2, timing), Channel(3, 4, timing)]
        self.far = [Channel(2, 1, timing), Channel(4, 3, timing)]
        now = count(step=1e-3).__next__
        self.ports = CanPort(near, self.near, now), CanPort(far, self.far, now)

    def until_received(self, channel=1):
        for _ in range(20_000):
            for port in self.ports:
                port.pump(0)
            if message := self.far[channel].receive():
                return message
        return None


@pytest.mark.parametrize("timing", [CLASSIC, FD], ids=["classic", "fd"])
@pytest.mark.parametrize("size", [1, 7, 8, 13, 14, 62, 63, 230, 231, 4095, 4096, 9000])
def test_the_predicted_frames_are_those_that_are_sent(timing, size):
    pair, message = Pair(timing), np.random.default_rng(size).bytes(size)
    pair.near[1].send(message)
    assert pair.until_received() == message
    frames = [frame for wire in pair.wires for frame in wire.sent]
    assert sorted(len(frame.data) for frame in frames) == sorted(timing.frames(size))
    assert {(frame.is_extended_id, frame.is_fd) for frame in frames} == {(False, timing is FD)}


@pytest.mark.parametrize("length", range(9))
def test_the_time_of_a_classic_frame_assumes_worst_case_bit_stuffing(length):
    stuffed, run, bit, count_ = 34 + 8 * length, 0, 0, 0  # from the start bit to the CRC's end
    for _ in range(stuffed):  # always repeat the last bit on the wire, stuff bits included
        run, count_ = run + 1, count_ + 1
        if run == 5:
            run, bit, count_ = 1, 1 - bit, count_ + 1
    assert BusTiming(1).seconds([length]) == count_ + 13  # delimiters, ack, end of frame, pause


def test_a_full_queue_is_retried_and_nothing_is_lost():
    pair, random = Pair(), np.random.default_rng(0)
    pair.wires[0].full = lambda: random.random() < 0.6
    pair.near[1].send(bytes(range(256)) * 4)
    assert pair.until_received() == bytes(range(256)) * 4
    assert pair.ports[0].refusals > 100


def test_a_queue_that_stays_full_drops_the_message_and_the_link_recovers():
    pair = Pair()
    pair.wires[0].full = lambda: True
    pair.near[1].send(b"a start that must not come late")
    assert pair.until_received() is None
    assert pair.near[1].failed
    assert pair.ports[0].refusals < 40  # it backed off
    pair.wires[0].full = lambda: False
    pair.near[1].send(b"the next message")
    assert pair.until_received() == b"the next message"


def test_a_stop_overtakes_a_long_message():
    pair = Pair()
    pair.near[1].send(bytes(5000))
    for _ in range(50):
        for port in pair.ports:
            port.pump(0)
    pair.near[0].send(b"a stop, in three frames")
    before = len(pair.wires[0].sent)
    assert pair.until_received(channel=0) == b"a stop, in three frames"
    assert len(pair.wires[0].sent) - before < 10
    assert pair.until_received() == bytes(5000)


def test_the_first_frame_goes_out_before_the_port_waits_for_anything():
    pair = Pair()
    pair.near[0].send(b"a stop, in three frames")
    pair.ports[0].pump(0)
    assert len(pair.wires[0].sent) == 1


def test_a_stop_without_flow_control_is_given_up_in_its_own_time(monkeypatch):
    errors = []
    monkeypatch.setattr(Channel, "_on_error", lambda _, error: errors.append(type(error)))
    with closing(CanHub(1)) as hub, closing(learner_link(parse_address(hub.address(0)))) as link:
        sent = link.send(b"a stop, in three frames", 0.0, sessionless=True)
    assert isotp.FlowControlTimeoutError not in errors
    assert not sent


def test_a_message_over_the_limit_is_refused_on_its_first_frame():
    pair = Pair()
    pair.near[1].send(bytes(MAX_CAN_MESSAGE_BYTES + 1))
    assert pair.until_received() is None
    assert (pair.near[1].failed, len(pair.wires[0].sent)) == (True, 1)


def test_a_bus_that_cannot_be_opened_is_named(tmp_path):
    with pytest.raises(LinkError, match="check the interface, the channel"):
        closing(node_link(parse_address(f"can://slcan/{tmp_path}/absent")))
