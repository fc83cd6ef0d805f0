"""EtherCAT frames, for what pysoem does not offer: registers, and a cycle that never blocks."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from sparse_ilc.drivers.cia402.ethercat.registers import station

APRD, APWR, FPRD, FPWR, BRD, LRD, LWR, FRMW = 1, 2, 4, 5, 7, 10, 11, 14
ETHERTYPE = 0x88A4
INDEX_AT = 17  # of the first datagram, by which a reply is matched to its frame

_ETHERNET = b"\xff" * 6 + b"\x01" * 6 + ETHERTYPE.to_bytes(2, "big")  # as SOEM's
_DATAGRAM = struct.Struct("<BxIH2x")
_OF_DATAGRAMS, _MORE_FOLLOW, _SHORTEST_FRAME = 0x1000, 0x8000, 60
FRAME_HEADER, DATAGRAM_HEADER, COUNTER = len(_ETHERNET) + 2, _DATAGRAM.size, 2  # in bytes


class Datagram(NamedTuple):
    command: int
    address: int  # a logical one, or a register above a slave's address
    data: bytes


def read(position: int, register: int, size: int, command: int = FPRD) -> Datagram:
    slave = (1 - position) % 2**16 if command == APRD else station(position)
    return Datagram(command, register << 16 | slave, bytes(size))


def write(position: int, register: int, layout: str, *values: int) -> Datagram:
    return Datagram(FPWR, register << 16 | station(position), struct.pack(f"<{layout}", *values))


def pack(datagrams: Sequence[Datagram]) -> bytearray:
    body = b"".join(
        _DATAGRAM.pack(command, address, len(data) | _MORE_FOLLOW * (number < len(datagrams)))
        + data
        + bytes(COUNTER)
        for number, (command, address, data) in enumerate(datagrams, 1)
    )
    header = _ETHERNET + (len(body) | _OF_DATAGRAMS).to_bytes(2, "little")
    return bytearray((header + body).ljust(_SHORTEST_FRAME, b"\0"))


def values(reply: bytes, datagrams: Sequence[Datagram]) -> list[tuple[int, int]]:
    """Each datagram's data as a number, and its working counter."""
    layout = "".join(f"{DATAGRAM_HEADER}x{len(each.data)}sH" for each in datagrams)
    parts = struct.unpack_from(f"<{layout}", reply, FRAME_HEADER)
    numbers = [int.from_bytes(data, "little") for data in parts[::2]]
    return list(zip(numbers, parts[1::2], strict=True))
