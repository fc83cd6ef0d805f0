"""Envelopes to bytes and back. A frame is one msgpack array:

    [version, kind, session, number, [field, ...], crc]

`crc` is four bytes, the frame's last: the big-endian CRC-32 of all the bytes before them.
Every version keeps `version` first and `crc` last.
"""

import math
import zlib
from dataclasses import Field, fields
from itertools import takewhile
from typing import Any, get_args

import msgpack
import numpy as np

from sparse_ilc.protocol.messages import KINDS, Command, Envelope, Kept, Message
from sparse_ilc.protocol.signals import Array, pack_dense, pack_signal, packed_size, unpack_signal
from sparse_ilc.protocol.wavelets import PARTS, pack_expansion, unpack_expansion
from sparse_ilc.protocol.wire import (
    MAX_MESSAGE_BYTES,
    MAX_VALUES,
    Extension,
    ProtocolError,
    VersionError,
    expect,
    expect_list,
)

VERSION = 1

_KIND_OF = {message_type: kind for kind, message_type in KINDS.items()}


def encode(envelope: Envelope, *, dense: bool = False) -> bytes:
    """Signals take the smallest form that the envelope allows, unless `dense` asks for float32."""
    message, extensions = envelope.message, envelope.extensions

    def pack(signal: Array) -> list[Any]:
        if dense:
            return pack_dense(signal)
        forms = [pack_signal(signal, extensions=extensions)]
        expansion = message.expansion if isinstance(message, Command | Kept) else None
        if expansion and Extension.WAVELETS in extensions:
            forms.append(pack_expansion(expansion, extensions))
        return min(forms, key=packed_size)

    values = (getattr(message, field.name) for field in _sent_fields(type(message)))
    given = takewhile(lambda value: value is not None, values)
    packed = [pack(v) if isinstance(v, np.ndarray) else v for v in given]
    header = VERSION, _KIND_OF[type(message)], envelope.session, envelope.number
    body: bytes = msgpack.packb([*header, packed, bytes(4)])[:-4]
    return body + _crc(body)


def decode(frame: bytes) -> Envelope:
    """Raises ProtocolError, and nothing else, for anything that is not a valid message."""
    if len(frame) > MAX_MESSAGE_BYTES:
        raise ProtocolError(f"the message is longer than {MAX_MESSAGE_BYTES} bytes")
    if frame[-4:] != _crc(frame[:-4]):
        raise ProtocolError("the message is truncated or corrupt: its CRC does not match")
    try:
        # Skipping allocates nothing, so a false array length cannot exhaust the memory.
        scanner = msgpack.Unpacker(max_buffer_size=MAX_MESSAGE_BYTES)
        scanner.feed(frame)
        scanner.skip()
        parts = msgpack.unpackb(frame, max_array_len=MAX_VALUES, max_map_len=0, max_ext_len=0)
    except (ValueError, msgpack.UnpackException) as error:
        raise ProtocolError(f"the message is not msgpack: {error}") from None
    if expect(parts, list, "a message") and expect(parts[0], int, "version") != VERSION:
        raise VersionError(
            f"received protocol version {parts[0]}, but this end uses version {VERSION}; install "
            "the same sparse-ilc on the learner and the node"
        )
    _, kind, session, number, values, _ = expect_list(parts, 6, "a message")
    if expect(kind, int, "kind") not in KINDS:
        raise ProtocolError(f"message kind {kind} is unknown")
    message = _unpack_message(KINDS[kind], values)
    return Envelope(_uint32(session, "session"), _uint32(number, "number"), message)


def _sent_fields(kind: type[Message]) -> list[Field[Any]]:
    return [field for field in fields(kind) if not field.kw_only]


def _unpack_message(kind: type[Message], values: object) -> Message:
    wanted = _sent_fields(kind)
    # Fields beyond the known ones come from a later release, and are ignored.
    known = expect(values, list, "fields")[: len(wanted)]
    required = sum(field.default is not None for field in wanted)
    expect_list(known[:required], required, "fields")
    unpacked: dict[str, Any] = {}
    for field, value in zip(wanted, known, strict=False):
        if field.name == "feedforward" and len(expect(value, list, "a signal")) == PARTS:
            expansion = unpack_expansion(value)
            unpacked |= {"feedforward": expansion.command, "expansion": expansion}
        else:
            unpacked[field.name] = _unpack_field(field, value)
    return kind(**unpacked)


def _unpack_field(field: Field[Any], value: object) -> Any:
    kind = get_args(field.type)[0] if field.default is None else field.type
    if kind == Array:
        return unpack_signal(value)
    if kind is int:
        return _uint32(value, field.name)
    if kind is float and not math.isfinite(expect(value, float, field.name)):
        raise ProtocolError(f"{field.name} is not finite")
    assert isinstance(kind, type)
    return expect(value, kind, field.name)


def _uint32(value: object, name: str) -> int:
    number = expect(value, int, name)
    if not 0 <= number < 2**32:
        raise ProtocolError(f"{name} must fit in 32 bits without a sign, but is {number}")
    return number


def _crc(body: bytes) -> bytes:
    return zlib.crc32(body).to_bytes(4, "big")
