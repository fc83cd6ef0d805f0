"""A CANopen device's description from its EDS or DCF file.

The canopen package reads the object dictionary. It stops at a file's first defect, and silently
drops a value that it cannot convert. So it is given a normalised copy, which holds only the
variables that are understood, in the one spelling that it reads correctly and without a warning.
"""

import io
import re
import struct
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from sparse_ilc.controller.errors import InputError
from sparse_ilc.files.eds_sections import (
    Section,
    Sections,
    integer,
    read_sections,
    undescribed,
    variables,
)
from sparse_ilc.plant_sim.rigs.description import DeviceDescription, Key, ObjectDescription

if TYPE_CHECKING:
    from canopen.objectdictionary import ODVariable

# The size in bytes of each data type of CiA 301. Type 1 is a boolean; 0xC and 0xD are times.
_SIGNED = {2: 1, 3: 2, 0x10: 3, 4: 4, 0x12: 5, 0x13: 6, 0x14: 7, 0x15: 8}
_UNSIGNED = {1: 1, 5: 1, 6: 2, 0x16: 3, 7: 4, 0x18: 5, 0x19: 6, 0x1A: 7, 0x1B: 8, 0xC: 6, 0xD: 6}
_FLOATS = {8: 4, 0x11: 8}
_SIZES = _SIGNED | _UNSIGNED | _FLOATS
_VISIBLE_STRING, _OCTET_STRING, _UNICODE_STRING, _DOMAIN = 9, 0xA, 0xB, 0xF
_INTEGER64, _UNSIGNED64 = 0x15, 0x1B
_ACCESS_TYPES = ("ro", "wo", "rw", "rwr", "rww", "const")
_MAX_LISTED = 5

_Fields = dict[str, object]


def read_eds(path: Path) -> DeviceDescription:
    """Reads an EDS or DCF file. An object that is not understood is left out, with a note."""
    import canopen  # here, because it is slow to load

    sections = read_sections(path)
    found = variables(sections)
    sizes, fields, notes = {}, {}, []
    for key, section in found.items():
        try:
            data_type = _data_type(section, sections)
            sizes[key], fields[key] = _SIZES.get(data_type, 0), _normalised(section, data_type)
        except ValueError as error:
            notes.append(f"object 0x{key[0]:04X}:{key[1]:02X} is left out: {error}")
    if not fields:
        cause = f" ({notes[0]})" if notes else ""
        raise InputError(f"{path} has no usable object{cause}; get a new copy from the vendor")
    if len(notes) > _MAX_LISTED:
        notes[_MAX_LISTED - 1 :] = [f"{len(notes) - _MAX_LISTED + 1} more objects are left out"]
    if missing := undescribed(sections, found):
        listed = ", ".join(f"0x{index:04X}" for index in missing[:_MAX_LISTED])
        more = f" and {len(missing) - _MAX_LISTED} more" if missing[_MAX_LISTED:] else ""
        notes.append(f"the file lists but does not describe {listed}{more}; it may be truncated")

    dictionary = canopen.import_od(_stream(fields), node_id=0)
    objects = {key: _described(dictionary.get_variable(*key), sizes[key]) for key in fields}
    device, commissioning = sections["deviceinfo"], sections["devicecomissioning"]
    names = (device.get(key, [None])[0] for key in ("vendorname", "productname"))
    rates = (re.fullmatch(r"baudrate_(\d{1,4})", key) for key in device if device.number(key))
    node_id = _setting(commissioning, "NodeID", _node_id, notes)
    bitrate = _setting(commissioning, "Baudrate", _bitrate, notes)
    return DeviceDescription(
        name=" ".join(filter(None, names)) or path.stem,
        objects=objects,
        bitrates=tuple(sorted(1000 * int(rate[1]) for rate in rates if rate)),
        node_id=node_id,
        bitrate=bitrate,
        notes=tuple(notes),
    )


def _data_type(section: Section, sections: Sections) -> int:
    if (data_type := section.read("DataType", integer)) is None:
        raise ValueError("it has no DataType")
    if data_type in _SIZES or data_type in (_VISIBLE_STRING, _OCTET_STRING, _UNICODE_STRING):
        return data_type
    if data_type != _DOMAIN and (data_type, None) not in sections:
        raise ValueError(f"its DataType 0x{data_type:X} is unknown")
    # CanFestival defines a range of numbers as a type, with the base type at sub-index 1.
    base = sections.get((data_type, 1), Section()).number("DefaultValue")
    return base if data_type >= 0xA0 and base in _SIZES else _DOMAIN


def _normalised(section: Section, data_type: int) -> _Fields:
    """The keys of a variable for canopen. Raises ValueError with the reason if it is unclear."""
    if not (access := section.read("AccessType", _access_type)):
        raise ValueError("it has no AccessType")
    # canopen drops the limits of integers of 24, 40, 48 and 56 bits, so it gets the widest type.
    widest = _INTEGER64 if data_type in _SIGNED else _UNSIGNED64
    parse = partial(_value, data_type=data_type)
    configured = section.read("ParameterValue", parse)
    return {
        "DataType": widest if data_type in _SIZES else _OCTET_STRING,
        "AccessType": access,
        "PDOMapping": section.read("PDOMapping", integer),
        "ParameterValue": configured,
        "DefaultValue": configured or section.read("DefaultValue", parse),  # flags $NODEID
        **(_limits(section, data_type) if data_type in _SIGNED or data_type in _UNSIGNED else {}),
    }


def _access_type(text: str) -> str:
    if (access := text.partition(";")[0].lower()) not in _ACCESS_TYPES:
        raise ValueError(text)
    return access


def _value(text: str, data_type: int) -> str:
    """A decimal integer, which may follow "$NODEID+", or bytes in hexadecimal."""
    if data_type in (_VISIBLE_STRING, _UNICODE_STRING):
        return text.encode("utf-8" if data_type == _VISIBLE_STRING else "utf-16-le").hex()
    text = text.partition(";")[0].lower()
    if data_type not in _SIZES:
        return bytes.fromhex(text.replace("0x", "")).hex()
    if data_type in _FLOATS and not text.startswith("0x"):
        packed = struct.pack("<f" if _FLOATS[data_type] == 4 else "<d", float(text))
        return str(int.from_bytes(packed, "little"))
    number, relative = _sum(text, data_type)
    if number not in _range(data_type):
        raise ValueError(text)
    return f"$NODEID+{number}" if relative else str(number)


def _sum(text: str, data_type: int) -> tuple[int, bool]:
    """The sum of the numbers in `text`, and whether the node id is to be added."""
    terms = [term.strip() for term in text.partition(";")[0].lower().removeprefix("+").split("+")]
    if relative := "$nodeid" in terms:
        terms.remove("$nodeid")
    number, span = sum(map(integer, terms)), _range(data_type)
    if "0x" in text.lower() and span.stop <= number < span.stop - span.start:  # two's complement
        number -= span.stop - span.start
    return number, relative


def _range(data_type: int) -> range:
    count = 1 << 8 * _SIZES[data_type]
    return range(-count // 2, count // 2) if data_type in _SIGNED else range(count)


def _limits(section: Section, data_type: int) -> _Fields:
    """Leaves out a limit that depends on the node id or lies outside the data type."""

    def parse(text: str) -> int | None:
        number, relative = _sum(text, data_type)
        return number if number in _range(data_type) and not relative else None

    low, high = section.read("LowLimit", parse), section.read("HighLimit", parse)
    if low is not None and high is not None and (low > high or low == high == 0):
        return {}  # both are ways to say that there are no limits
    return {"LowLimit": low, "HighLimit": high}


def _stream(fields: dict[Key, _Fields]) -> io.StringIO:
    """An EDS file in which every object is a record."""
    lines = ["[DeviceInfo]"]
    for index in {index for index, _ in fields}:
        lines += [f"[{index:04X}]", "ParameterName=", "ObjectType=9"]
    for (index, sub), keys in fields.items():
        lines += [f"[{index:04X}sub{sub:X}]", "ParameterName="]
        lines += [f"{key}={value}" for key, value in keys.items() if value is not None]
    stream = io.StringIO("\n".join(lines))
    stream.name = "normalised.eds"  # canopen chooses its parser by the suffix
    return stream


def _described(variable: "ODVariable | None", size: int) -> ObjectDescription:
    assert variable is not None
    return ObjectDescription(
        size=size,
        value=variable.default,
        signed=variable.data_type == _INTEGER64,
        readable=variable.readable,
        writable=variable.writable,
        mappable=variable.pdo_mappable,
        low=variable.min,
        high=variable.max,
        adds_node_id=variable.relative,
        configured=variable.value is not None,
    )


def _setting(
    commissioning: Section, key: str, parse: Callable[[str], int | None], notes: list[str]
) -> int | None:
    try:
        return commissioning.read(key, parse)
    except ValueError as error:
        notes.append(f"a setting of the device is ignored: {error}")
        return None


def _node_id(text: str) -> int | None:
    if (number := integer(text)) not in (*range(128), 255):
        raise ValueError(text)
    return None if number in (0, 255) else number  # both stand for a device that has none yet


def _bitrate(text: str) -> int | None:
    """CiA 306 asks for kbit/s. No bus runs below 10 kbit/s, so bit/s cannot be mistaken for it."""
    number = integer(text)
    bitrate = 1000 * number if number <= 1000 else number
    if number and not 10_000 <= bitrate <= 1_000_000:
        raise ValueError(text)
    return bitrate or None
