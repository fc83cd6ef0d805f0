from contextlib import closing

import pytest

from sparse_ilc.protocol.link import LinkError
from sparse_ilc.protocol.zeromq import ANY_FREE_PORT, ZmqLearnerLink, ZmqNodeLink, loopback_address


def test_bytes_are_counted_as_they_cross():
    with closing(ZmqNodeLink(ANY_FREE_PORT)) as node, closing(ZmqLearnerLink(node.address)) as link:
        assert link.send(b"12345", timeout=30)
        peer, frame = node.receive(timeout=30)
        node.send(peer, b"abc")
        assert (frame, link.receive(timeout=30)) == (b"12345", b"abc")
        assert (link.bytes_sent, link.bytes_received) == (5, 3)


def test_a_frame_for_an_absent_node_never_reaches_a_later_one():
    with closing(ZmqNodeLink(ANY_FREE_PORT)) as earlier:
        address = earlier.address
    with closing(ZmqLearnerLink(address)) as link:
        assert not link.send(b"stale start", timeout=0.05)
        with closing(ZmqNodeLink(address)) as node:
            assert link.send(b"hello", timeout=30)
            assert node.receive(timeout=30)[1] == b"hello"
        assert link.bytes_sent == 5


def test_a_port_in_use_is_named():
    with closing(ZmqNodeLink(ANY_FREE_PORT)) as node, pytest.raises(LinkError, match="choose"):
        ZmqNodeLink(node.address)


@pytest.mark.parametrize(
    "address", ["tcp://*:5555", "tcp://0.0.0.0:1", "tcp://127.0.0.1.example:1", "tcp://localhost:0"]
)
def test_only_loopback_addresses_pass(address):
    with pytest.raises(LinkError, match="loopback"):
        loopback_address(address)
