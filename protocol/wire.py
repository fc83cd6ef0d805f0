"""Limits and checks shared by everything that reads bytes from a link."""

import secrets
from enum import IntFlag
from typing import Any, TypeVar

MAX_MESSAGE_BYTES = 16 * 2**20
MAX_AXES = 32
MAX_VALUES = 2**20  # samples × axes in one signal

T = TypeVar("T")


class Extension(IntFlag):
    """Formats that an end may send only if both named them in their greeting."""

    NONE = 0
    RICE = 1
    WAVELETS = 2
    OWN_MOVE = 4  # Expect, and the last fields of Welcome and Trace
    ALL = RICE | WAVELETS | OWN_MOVE


class ProtocolError(Exception):
    """Bytes that are not a valid message."""


class VersionError(ProtocolError):
    """An intact message, in a protocol version that this end does not support."""


def agreed(offered: int | None) -> Extension:
    """The offered extensions that this end knows. An end from release 0.1.0 offers None."""
    return Extension((offered or 0) & Extension.ALL.value)


def random_id() -> int:
    return secrets.randbits(31) | 1 << 31  # never 0, and always the same length on the wire


def expect(value: object, kind: type[T], name: str) -> T:
    if type(value) is not kind:  # exact, because a bool is also an int
        raise ProtocolError(f"{name} must be {kind.__name__}, not {type(value).__name__}")
    return value


def expect_list(value: object, length: int, name: str) -> list[Any]:
    items = expect(value, list, name)
    if len(items) != length:
        raise ProtocolError(f"{name} must have {length} items, not {len(items)}")
    return items
