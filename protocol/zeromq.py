"""The link over ZeroMQ: a DEALER at the learner and a ROUTER at the node.

REQ is not used, because it locks after a timeout.
"""

from contextlib import ExitStack
from dataclasses import dataclass

import zmq

from sparse_ilc.protocol.addresses import Keys, TcpAddress
from sparse_ilc.protocol.link import LearnerLink, LinkError, NodeLink
from sparse_ilc.protocol.wire import MAX_MESSAGE_BYTES

QUEUE_MESSAGES = 16  # from each peer; beyond that, TCP applies back-pressure


class ZmqLearnerLink(LearnerLink):
    def __init__(self, address: TcpAddress) -> None:
        super().__init__(str(address))
        self._socket = _open(zmq.DEALER, address.keys, linger_ms=0)
        if address.keys:
            self._socket.curve_serverkey = address.keys.peers[0]
        # Without this, a start sent to a dead node would wait for the next one to come up.
        self._socket.immediate = True
        try:
            self._socket.connect(self.address)
        except zmq.ZMQError:
            self.close()
            raise LinkError(f"cannot connect to {address}; give the node's host and port") from None

    def _transmit(self, frame: bytes, timeout: float, sessionless: bool) -> bool:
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
    def __init__(self, address: TcpAddress) -> None:
        self._socket = _open(zmq.ROUTER, address.keys, linger_ms=100)
        self._closing = ExitStack()
        self._closing.callback(self._socket.context.destroy)
        if address.keys:
            self._admit_only(address.keys)
        try:
            self._socket.bind(str(address))
        except zmq.ZMQError as error:
            self.close()
            raise LinkError(
                f"cannot listen on {address}: {zmq.strerror(error.errno or 0)}; "
                "stop the program that uses that port or choose another, and check the host address"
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
        self._closing.close()

    def _admit_only(self, keys: Keys) -> None:
        """CURVE alone only encrypts: without an authenticator it accepts any client's key."""
        from zmq.auth.thread import ThreadAuthenticator

        authenticator = ThreadAuthenticator(self._socket.context)
        authenticator.log.disabled = True
        authenticator.start()
        self._closing.callback(authenticator.stop)
        # The node's own key is allowed, so that whoever can read its file can also stop it.
        authenticator.configure_curve_callback("*", _Allowed((keys.public, *keys.peers)))
        self._socket.curve_server = True


@dataclass(frozen=True)
class _Allowed:
    keys: tuple[bytes, ...]

    def callback(self, domain: str, key: bytes) -> bool:
        return key in self.keys


def _open(kind: int, keys: Keys | None, linger_ms: int) -> zmq.Socket[bytes]:
    socket = zmq.Context().socket(kind)
    socket.linger = linger_ms  # the default would hang at exit on an unsent frame
    socket.maxmsgsize, socket.rcvhwm = MAX_MESSAGE_BYTES, QUEUE_MESSAGES
    if keys:
        socket.curve_publickey, socket.curve_secretkey = keys.public, keys.secret
    return socket
