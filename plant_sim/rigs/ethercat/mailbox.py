"""CANopen over EtherCAT (CoE): SDOs and emergencies in a slave's mailbox."""

import struct
from collections import deque

from sparse_ilc.plant_sim.rigs import dictionary as d
from sparse_ilc.plant_sim.rigs.dictionary import Dictionary, require
from sparse_ilc.plant_sim.rigs.ethercat.sync_manager import SyncManager

_HEADER = struct.Struct("<H3xB")  # the length; the type and the counter
_ERROR, _COE = 0, 3
_EMERGENCY, _REQUEST, _RESPONSE = (bytes([0, service << 4]) for service in (1, 2, 3))
_UNKNOWN_PROTOCOL, _UNKNOWN_SERVICE, _TOO_SHORT = 2, 4, 6
_SDO = struct.Struct("<BHBI")  # a command, the object, and data or their size
_DOWNLOAD, _UPLOAD = 1, 2  # the top three bits of a command
_EXPEDITED, _COMPLETE_ACCESS, _ABORT = 0x02, 0x10, 0x80
_BACKLOG = 8  # messages


class Mailbox:
    def __init__(self, objects: Dictionary, requests: SyncManager, replies: SyncManager) -> None:
        self._objects, self._requests, self._replies = objects, requests, replies
        self._unsent: deque[tuple[int, bytes]] = deque(maxlen=_BACKLOG)
        self._last, self._counter, self._masters_counter = b"", 0, 0

    def set_open(self, *, is_open: bool) -> None:
        self._unsent.clear()
        self._masters_counter = 0
        for manager in (self._requests, self._replies):
            manager.lock(locked=not is_open)

    def send_emergency(self, code: int) -> None:
        self._unsent.append((_COE, _EMERGENCY + struct.pack("<HB5x", code, code != 0)))

    def serve(self) -> bool:
        """Returns whether there was a request."""
        if was_asked := self._requests.is_full:
            message = self._requests.data
            self._requests.empty()
            length, kind = _HEADER.unpack_from(message)
            if not kind >> 4 or kind >> 4 != self._masters_counter:  # or else it is a repeat
                self._unsent.append(self._answer(kind & 0x0F, message[_HEADER.size :][:length]))
            self._masters_counter = kind >> 4
        if self._replies.take_repeat_request():
            self._replies.fill(self._last)
        if self._unsent and not self._replies.is_full:
            (kind, body), self._counter = self._unsent.popleft(), self._counter % 7 + 1
            self._last = _HEADER.pack(len(body), self._counter << 4 | kind) + body
            self._replies.fill(self._last)
        return was_asked

    def _answer(self, kind: int, body: bytes) -> tuple[int, bytes]:
        refusals = {
            _UNKNOWN_PROTOCOL: kind != _COE,
            _UNKNOWN_SERVICE: body[1:2] != _REQUEST[1:],
            _TOO_SHORT: len(body) < len(_REQUEST) + _SDO.size,
        }
        for reason, applies in refusals.items():
            if applies:
                return _ERROR, struct.pack("<HH", 1, reason)
        request = body[len(_REQUEST) :]
        try:
            return _COE, _RESPONSE + self._transfer(request)
        except d.SdoAbortError as abort:
            return _COE, _REQUEST + _SDO.pack(_ABORT, *_SDO.unpack_from(request)[1:3], abort.code)

    def _transfer(self, request: bytes) -> bytes:
        """Data beyond four bytes follow in the same message. There are no segments."""
        head, index, sub, size = _SDO.unpack_from(request)
        require(not head & _COMPLETE_ACCESS, d.UNSUPPORTED_ACCESS)
        require(head >> 5 in (_DOWNLOAD, _UPLOAD), d.UNKNOWN_COMMAND)
        if head >> 5 == _DOWNLOAD:
            data = request[4 : 8 - (head >> 2 & 3)] if head & _EXPEDITED else request[8:][:size]
            self._objects.download((index, sub), data)
            return _SDO.pack(0x60, index, sub, 0)
        room = self._replies.size - _HEADER.size - len(_RESPONSE) - _SDO.size
        data = self._objects.upload((index, sub))[: max(room, 4)]
        if len(data) > 4:
            return _SDO.pack(0x41, index, sub, len(data)) + data
        return _SDO.pack(0x43 | (4 - len(data)) << 2, index, sub, int.from_bytes(data, "little"))
