"""A drive's parameters by SDO."""

import struct
from collections.abc import Callable

from sparse_ilc.drivers.base import DriverError
from sparse_ilc.drivers.cia402.canopen import objects as c
from sparse_ilc.drivers.cia402.canopen.network import Network, frame
from sparse_ilc.drivers.cia402.profile import objects as o
from sparse_ilc.drivers.cia402.profile.objects import Entry
from sparse_ilc.drivers.cia402.profile.parameters import AbortError, Parameters
from sparse_ilc.drivers.cia402.profile.waiting import wait_until

SDO_SECONDS, PROBE_SECONDS = 0.5, 0.1
MAX_SEGMENTS = 40  # only a name is longer than one

_SDO = struct.Struct("<BHB4s")
_READ, _READ_SEGMENT, _WRITE, _TOGGLE = 0x40, 0x60, 0x23, 0x10
_SEGMENT, _VALUE, _WRITTEN, _ABORT = 0, 2, 3, 4  # the top three bits of a reply
_EXPEDITED, _SIZED, _LAST_SEGMENT = 2, 1, 1


class SdoClient(Parameters):
    def __init__(self, network: Network, node: int) -> None:
        super().__init__(node)
        self._network = network
        self._patience = max(SDO_SECONDS, network.timeout)
        self._awaited = -1, b""  # the kind of reply, and its object's address
        self._reply: bytes | None = None

    def on_reply(self, data: bytes) -> None:
        """Replies to other clients, and late ones, are ignored."""
        kind, address = self._awaited
        if len(data) == _SDO.size and self._reply is None:
            is_about_it = data[1:4] == address
            if data[0] >> 5 == kind == _SEGMENT or (data[0] >> 5 in (kind, _ABORT) and is_about_it):
                self._reply = data

    def command(self, nmt_command: int) -> None:
        self._network.send(frame(c.NMT, bytes([nmt_command, self.node])))

    def wake(self) -> None:
        """A drive in NMT Stopped answers no SDO until it has been made pre-operational."""

        def answers() -> bool:
            self._request(_READ, o.DEVICE_TYPE, _VALUE)
            if self._network.receive_until(lambda: self._reply, PROBE_SECONDS):
                return True
            self.command(c.NMT_PRE_OPERATIONAL)
            return False

        if not wait_until(answers, self._patience):
            raise self._silence("read", o.DEVICE_TYPE)

    def upload(self, entry: Entry) -> bytes:
        self._request(_READ, entry, _VALUE)
        reply = self._outcome("read", entry)
        if reply[0] & _EXPEDITED:
            return reply[4:][: 4 - (reply[0] >> 2 & 3) if reply[0] & _SIZED else entry.size]
        data = b""
        for number in range(MAX_SEGMENTS):
            self._request(_READ_SEGMENT | _TOGGLE * (number % 2), entry, _SEGMENT)
            reply = self._outcome("read", entry)
            data += reply[1 : 8 - (reply[0] >> 1 & 7)]
            if reply[0] & _LAST_SEGMENT:
                break
        return data

    def download(self, entry: Entry, data: bytes, tick: Callable[[], object] | None = None) -> None:
        """`tick` keeps the cycle running until the drive has answered."""
        self._request(_WRITE | (4 - len(data)) << 2, entry, _WRITTEN, data)
        if tick:

            def is_answered() -> bool:
                tick()
                return self._reply is not None

            wait_until(is_answered, self._patience)
        self._outcome("write", entry, wait=not tick)

    def _request(self, command: int, entry: Entry, kind: int, data: bytes = b"") -> None:
        request = _SDO.pack(command, entry.index, entry.sub, data)
        self._awaited, self._reply = (kind, request[1:4]), None
        sent = request[:1].ljust(_SDO.size, b"\0") if kind == _SEGMENT else request
        self._network.send(frame(c.SDO_REQUEST + self.node, sent))

    def _outcome(self, verb: str, entry: Entry, *, wait: bool = True) -> bytes:
        self._network.receive_until(lambda: self._reply, self._patience * wait)
        if not (reply := self._reply):
            raise self._silence(verb, entry)
        if reply[0] >> 5 == _ABORT:
            raise AbortError(self.node, verb, entry, int.from_bytes(reply[4:], "little"))
        return reply

    def _silence(self, verb: str, entry: Entry) -> DriverError:
        return DriverError(
            f"drive {self.node} did not answer a request to {verb} {entry}. "
            "Check its power and node id, and the cable, termination and bit rate"
        )
