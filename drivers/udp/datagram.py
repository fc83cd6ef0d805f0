"""Encodes the node's commands, and decodes the rig's reports."""

import struct
import zlib
from typing import NamedTuple

import numpy as np

from sparse_ilc.drivers.base import Array

ENABLE, RESET = 1, 2  # the node's flags
ENABLED, SATURATED, FAULT, WATCHDOG, STREAMS, WAITS = 1, 2, 4, 8, 16, 32  # the rig's
WRAP = 2**32

_MAGIC, _VERSION = b"SILC", 1
_HEADER = struct.Struct("<4sBBHIIII")


class Report(NamedTuple):
    flags: int
    session: int
    sequence: int  # of the last command that the rig accepted
    tick: int
    period: int  # in nanoseconds
    position: Array

    @property
    def next_sequence(self) -> int:
        return (self.sequence + 1) % WRAP


def pack(flags: int, session: int, sequence: int, period: int, effort: Array) -> bytes:
    header = _HEADER.pack(_MAGIC, _VERSION, len(effort), flags, session, sequence, 0, period)
    body = header + effort.astype("<f8").tobytes()
    return body + zlib.crc32(body).to_bytes(4, "little")


def unpack(datagram: bytes) -> Report | None:
    """Returns None for anything that is not a complete, valid report."""
    body, crc = datagram[:-4], int.from_bytes(datagram[-4:], "little")
    if len(body) < _HEADER.size or crc != zlib.crc32(body):
        return None
    magic, version, axes, flags, session, sequence, tick, period = _HEADER.unpack_from(body)
    if (magic, version, len(body)) != (_MAGIC, _VERSION, _HEADER.size + 8 * axes):
        return None
    position = np.frombuffer(body, "<f8", offset=_HEADER.size).copy()
    return Report(flags, session, sequence, tick, period, position)
