"""The link over ZeroMQ: a DEALER at the learner and a ROUTER at the node.

REQ is not used, because it locks after a timeout.
"""

import re

import zmq

from sparse_ilc.protocol.link import LearnerLink, LinkError, NodeLink
from sparse_ilc.protocol.wire import MAX_MESSAGE_BYTES

ANY_FREE_PORT = "tcp://127.0.0.1:*"

_LOOPBACK = re.compile(r"tcp://(?:127\.0\.0\.1|localhost):(\*|[0-9]{1,5})")


def loopback_address(address: str) -> str:
    """The link has no authentication, so it is kept to this computer."""
    match = _LOOPBACK.fullmatch(address)
    if not match or (match[1] != "*" and not 0 < int(match[1]) < 2**16):
        raise LinkError(
            f"{address!r} is not a port on this computer's loopback, and the link has no "
            'authentication; write it as "tcp://127.0.0.1:5555"'
        )
    return f"tcp://127.0.0.1:{match[1]}"


class ZmqLearnerLink(LearnerLink):
    def __init__(self, address: str) -> None:
        super().__init__(loopback_address(address))
        self._socket = _open(zmq.DEALER, linger_ms=0)
        # Without this, a start sent to a dead node would wait for the next one to come up.
        self._socket.immediate = True
        self._socket.connect(self.address)

    def _transmit(self, frame: bytes, timeout: float) -> bool:
        self._socket.sndtimeo = round(1000 * timeout)
        try:
            self._socket.send(frame)
        except zmq.Again:
            return False
        return True

    def _collect(self, timeout: float) -> bytes | None:
        return self._socket.recv() if self._socket.poll(round(1000 * timeout)) else None

    def close(self) -> None:
        self._socket.context.destroy()


class ZmqNodeLink(NodeLink):
    def __init__(self, address: str) -> None:
        address = loopback_address(address)
        self._socket = _open(zmq.ROUTER, linger_ms=100)
        try:
            self._socket.bind(address)
        except zmq.ZMQError as error:
            self.close()
            raise LinkError(
                f"cannot listen on {address}: {zmq.strerror(error.errno or 0)}; "
                "stop what uses that port, or choose another"
            ) from None
        self.address = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def receive(self, timeout: float) -> tuple[bytes, bytes] | None:
        if not self._socket.poll(round(1000 * timeout)):
            return None
        peer, *parts = self._socket.recv_multipart()
        return (peer, parts[0]) if len(parts) == 1 else None

    def send(self, peer: bytes, frame: bytes) -> None:
        self._socket.send_multipart([peer, frame])  # a ROUTER drops what it cannot deliver

    def close(self) -> None:
        self._socket.context.destroy()


def _open(kind: int, linger_ms: int) -> zmq.Socket[bytes]:
    socket = zmq.Context().socket(kind)
    socket.linger = linger_ms  # the default would hang at exit on an unsent frame
    socket.maxmsgsize = MAX_MESSAGE_BYTES
    return socket
