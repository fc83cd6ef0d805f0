"""The passage of a frame through a line of slave controllers."""

import struct
from collections.abc import Sequence

from sparse_ilc.plant_sim.rigs.ethercat.controller import HOP_SECONDS, SlaveController

ETHERTYPE = 0x88A4
_SOURCE_AT, _FIRST_DATAGRAM, _HAS_PASSED = 6, 16, 0x02
_HEADER = struct.Struct("<BxHHH2x")
_LENGTH, _MORE_FOLLOW = 0x07FF, 0x8000
_READS, _WRITES, _DISTRIBUTES = 1, 2, 4  # the last: one slave reads, and all others write
_BY_POSITION, _BY_ADDRESS, _BROADCAST, _LOGICAL = range(4)
_COMMANDS = {1 + 3 * way + kinds - 1: (way, kinds) for way in range(4) for kinds in (1, 2, 3)} | {
    13: (_BY_POSITION, _DISTRIBUTES),
    14: (_BY_ADDRESS, _DISTRIBUTES),
}


def pass_through(
    frame: bytes, line: Sequence[SlaveController], now: float
) -> tuple[bytes, bool] | None:
    """The frame that returns, and whether it distributed the time. A malformed one is destroyed."""
    places = _datagrams_in(frame)
    if not places or not line:
        return None
    reply, has_time = bytearray(frame), False
    reply[_SOURCE_AT] |= _HAS_PASSED
    for at, end in places:
        command, slave, register, _ = _HEADER.unpack_from(reply, at)
        if command not in _COMMANDS:
            continue
        (way, kinds), data = _COMMANDS[command], reply[at + _HEADER.size : end]
        count = _execute(line, way, kinds, slave, register, data, now)
        reply[at + _HEADER.size : end] = data
        _add(reply, end, count)
        if way in (_BY_POSITION, _BROADCAST):
            _add(reply, at + 2, len(line))
        has_time |= kinds == _DISTRIBUTES
    return bytes(reply), has_time


def _datagrams_in(frame: bytes) -> list[tuple[int, int]]:
    """Where each begins, and where its working counter does."""
    header = int.from_bytes(frame[_FIRST_DATAGRAM - 2 : _FIRST_DATAGRAM], "little")
    places, at, last = [], _FIRST_DATAGRAM, min(_FIRST_DATAGRAM + (header & _LENGTH), len(frame))
    while header >> 12 == 1 and at + _HEADER.size <= last:
        length = _HEADER.unpack_from(frame, at)[-1]
        places.append((at, end := at + _HEADER.size + (length & _LENGTH)))
        at = end + 2
        if not length & _MORE_FOLLOW:
            return places if at <= last else []
    return []


def _execute(
    line: Sequence[SlaveController],
    way: int,
    kinds: int,
    slave: int,
    register: int,
    data: bytearray,
    now: float,
) -> int:
    """Returns the working counter. In a command that reads and writes, a write counts twice."""
    count = 0
    for hops, controller in enumerate(line):
        if way == _BY_ADDRESS:
            is_addressed = controller.address == slave
        else:
            is_addressed = way != _BY_POSITION or (slave + hops) % 2**16 == 0
        own = kinds * is_addressed
        if kinds == _DISTRIBUTES:
            own = _READS if is_addressed else _WRITES
        if not own:
            continue
        arrival, done = now + hops * HOP_SECONDS, 0
        if way == _LOGICAL:
            done = controller.exchange(register << 16 | slave, data, own, arrival)
        else:
            value = controller.read(register, len(data), arrival) if own & _READS else None
            if own & _WRITES and controller.write(register, bytes(data), arrival):
                done = _WRITES
            if value:
                data[:] = bytes(map(int.__or__, data, value)) if way == _BROADCAST else value
                done |= _READS
        count += done if own == _READS | _WRITES else bool(done)
    return count


def _add(frame: bytearray, at: int, number: int) -> None:
    struct.pack_into("<H", frame, at, (struct.unpack_from("<H", frame, at)[0] + number) % 2**16)
