from contextlib import closing
from dataclasses import replace

import pytest
import zmq

from sparse_ilc.protocol.addresses import ANY_FREE_PORT, Keys, parse_address
from sparse_ilc.protocol.link import LinkError
from sparse_ilc.protocol.wire import MAX_MESSAGE_BYTES
from sparse_ilc.protocol.zeromq import ZmqLearnerLink, ZmqNodeLink

NODE, FRIEND, STRANGER = (Keys(*zmq.curve_keypair(), ()) for _ in range(3))


def node_at(address=ANY_FREE_PORT, keys=None):
    return closing(ZmqNodeLink(parse_address(address, keys)))


def learner_of(address, keys=None):
    return closing(ZmqLearnerLink(parse_address(address, keys)))


def test_a_frame_for_an_absent_node_never_reaches_a_later_one():
    with node_at() as earlier:
        address = earlier.address
    with learner_of(address) as link:
        assert not link.send(b"stale start", timeout=0.05)
        with node_at(address) as node:
            assert link.send(b"hello", timeout=30)
            assert node.receive(timeout=30)[1] == b"hello"
        assert [len(frame) for frame in link.sent] == [5]


def test_a_port_in_use_is_named():
    with node_at() as node, pytest.raises(LinkError, match="choose"):
        node_at(node.address)


def test_a_frame_over_the_size_limit_is_dropped_and_others_are_still_served():
    with node_at() as node, learner_of(node.address) as first, learner_of(node.address) as second:
        first.send(bytes(MAX_MESSAGE_BYTES + 1), timeout=30)
        assert node.receive(timeout=0.5) is None
        second.send(b"small", timeout=30)
        assert node.receive(timeout=30)[1] == b"small"


@pytest.mark.parametrize(
    "keys",
    [None, replace(STRANGER, peers=(NODE.public,)), replace(FRIEND, peers=(STRANGER.public,))],
    ids=["no keys", "a key that is not allowed", "another node's key"],
)
def test_with_curve_only_an_allowed_key_is_accepted(keys):
    with (
        node_at(keys=replace(NODE, peers=(FRIEND.public,))) as node,
        learner_of(node.address, keys) as outsider,
        learner_of(node.address, replace(FRIEND, peers=(NODE.public,))) as friend,
    ):
        outsider.send(b"outsider", timeout=0.3)
        assert friend.send(b"friend", timeout=30)
        assert node.receive(timeout=30)[1] == b"friend"
        assert node.receive(timeout=0.2) is None


@pytest.mark.parametrize(
    "address", ["tcp://*:5555", "tcp://0.0.0.0:1", "tcp://127.0.0.1.example:1"]
)
def test_any_address_but_loopback_needs_keys(address):
    with pytest.raises(LinkError, match="needs keys"):
        parse_address(address)
    assert str(parse_address(address, NODE)) == address


@pytest.mark.parametrize(
    ("address", "message"),
    [
        ("tcp://localhost:0", "is not an address"),
        ("can://socketcan/can0?nod=1", "the options are node, bitrate"),
        ("can://socketcan/can0?bitrate=0", "bit rates above 0"),
        ("can://udp_multicast/x", "on a network without keys"),
        ("can://slcan/socket://host:1", "on a network without keys"),
    ],
)
def test_a_bad_address_is_named(address, message):
    with pytest.raises(LinkError, match=message):
        parse_address(address)
