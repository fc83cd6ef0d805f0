"""The interface of a link, which carries whole frames between a learner and a node."""

from abc import ABC, abstractmethod


class LinkError(Exception):
    """The link cannot be opened, or nobody answers on it."""


class LearnerLink(ABC):
    """The learner's end. It records each frame, without the transport's own framing."""

    def __init__(self, address: str) -> None:
        self.address = address
        self.sent: list[bytes] = []
        self.received: list[bytes] = []

    def send(self, frame: bytes, timeout: float, *, sessionless: bool = False) -> bool:
        """False if no node accepted the frame in time. The frame is then dropped, not queued."""
        sent = self._transmit(frame, timeout, sessionless)
        self.sent += [frame] if sent else []
        return sent

    def receive(self, timeout: float) -> bytes | None:
        frame = self._collect(timeout)
        self.received += [frame] if frame else []
        return frame

    @abstractmethod
    def _transmit(self, frame: bytes, timeout: float, sessionless: bool) -> bool: ...

    @abstractmethod
    def _collect(self, timeout: float) -> bytes | None: ...

    @abstractmethod
    def close(self) -> None: ...


class NodeLink(ABC):
    """The node's end. A peer is an opaque return address."""

    address: str

    @abstractmethod
    def receive(self, timeout: float) -> tuple[bytes, bytes] | None:
        """The next peer and frame."""

    @abstractmethod
    def send(self, peer: bytes, frame: bytes) -> None:
        """Never blocks: a learner that misses a reply asks again."""

    @abstractmethod
    def close(self) -> None: ...
