"""One variable of an ESI file: its size and sign from its type, and its default and limits."""

import re
import struct
from dataclasses import replace
from xml.etree.ElementTree import Element

from sparse_ilc.files.esi_xml import integer, text_of
from sparse_ilc.plant_sim.rigs.description import ObjectDescription

_FLOATS = {"REAL": 32, "LREAL": 64, "REAL32": 32, "REAL64": 64}
_SIGNED = {"SINT": 8, "INT": 16, "DINT": 32, "LINT": 64}
_UNSIGNED = {"USINT": 8, "UINT": 16, "UDINT": 32, "ULINT": 64, "BYTE": 8, "WORD": 16, "DWORD": 32}
_BITS = _FLOATS | _SIGNED | _UNSIGNED | {"BOOL": 1, "BOOLEAN": 1, "BIT": 1, "LWORD": 64}
_SIZED = re.compile(r"(?:U?INT|INTEGER|UNSIGNED|BIT|BITARR)([0-9]{1,2})(?:_T)?")
_BYTES = re.compile(r".*STRING|ARRAY|DOMAIN|GUID")
_MAX_BITS = 64


def standard_bits(type_name: str) -> int | None:
    """The width of a standard type; 0 for a string or the like, and None for any other name."""
    if sized := _SIZED.fullmatch(type_name):
        return int(sized[1])
    return 0 if _BYTES.match(type_name) else _BITS.get(type_name)


def blank(type_name: str, bits: int) -> ObjectDescription:
    """A variable without a value. `type_name` is in upper case."""
    if bits > _MAX_BITS or standard_bits(type_name) == 0:
        return ObjectDescription(0)
    signed = type_name in _SIGNED or type_name.startswith("INT")
    return ObjectDescription((bits + 7) // 8, signed=signed)


def with_info(
    kind: ObjectDescription, type_name: str, info: Element, defects: list[str]
) -> ObjectDescription:
    """With the default and limits of `info`. One that is not valid is named in `defects`."""

    def first(*keys: str) -> int | bytes | None:
        for key in keys:
            if text := text_of(info, key):
                try:
                    if kind.size:
                        return _number(kind, type_name, key, text)
                    return _bytes(type_name, key, text)
                except (ValueError, OverflowError):
                    defects.append(f"its {key} {text[:40]!r} is not valid")
        return None

    value = first("DefaultData", "DefaultValue", "DefaultString")
    if kind.size and type_name not in _FLOATS:
        low, high = first("MinData", "MinValue"), first("MaxData", "MaxValue")
        assert not isinstance(low, bytes)
        assert not isinstance(high, bytes)
        # Both are ways to say that there are no limits.
        if low is None or high is None or not (low > high or low == high == 0):
            return replace(kind, value=value, low=low, high=high)
    return replace(kind, value=value)


def _bytes(type_name: str, key: str, text: str) -> bytes:
    if key != "DefaultData":
        return text.encode()
    data = bytes.fromhex(text)
    return data.rstrip(b"\0") if type_name.startswith(("STRING", "VISIBLE")) else data


def _number(kind: ObjectDescription, type_name: str, key: str, text: str) -> int:
    span, is_hex = 1 << 8 * kind.size, "x" in text.lower()
    if key.endswith("Data") and not is_hex:
        data = bytes.fromhex(text.zfill(2))
        # Some tools write every value in four bytes, and extend the sign of a negative one.
        is_extended = kind.signed and len(data) > kind.size
        value = int.from_bytes(data, "little", signed=is_extended)
    elif type_name in _FLOATS and not is_hex:
        value = int.from_bytes(struct.pack("<f" if kind.size == 4 else "<d", float(text)), "little")
    else:
        value = integer({"true": "1", "false": "0"}.get(text.lower(), text))
    if kind.signed and is_hex and 1 << 31 <= value < 1 << 32 and kind.size < 4:
        value -= 1 << 32
    if not -span // 2 <= value < span:
        raise ValueError(text)
    return (value + span // 2) % span - span // 2 if kind.signed else value % span
