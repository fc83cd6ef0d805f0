"""The sections of an EDS or DCF file (CiA 306), and the variables that they describe.

Vendors' files are seldom valid INI files. Names are therefore compared in lower case, repeated
sections are merged, and a repeated key keeps all its values: a conflict matters only if it is read.
"""

import re
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from sparse_ilc.controller.errors import InputError
from sparse_ilc.files.raw import MAX_TEXT_BYTES, read_bytes, read_text
from sparse_ilc.plant_sim.rigs.description import Key

T = TypeVar("T")

_OBJECT = re.compile(r"(?:0x)?([0-9a-f]{1,4})(?:sub([0-9a-f]{1,2}))?")
_ENTRY = re.compile(r"(\w*)\s*(=?)\s*(.*)")
_INLINE_COMMENT = re.compile(r"\s;.*")
_DOMAIN, _ARRAY, _RECORD = 2, 8, 9  # values of ObjectType
_FIRST_OBJECT = 0x1000  # lower indices define data types
_FIX = "use the .eds or .dcf file for CANopen from the drive's vendor"
_OTHER_FORMATS = (
    (r"\Z", f"is empty; {_FIX}"),
    (r"version https://git-lfs", "is a Git LFS pointer; fetch the file with `git lfs pull`"),
    (r"(?=<).*?<html", "is a web page; download the raw file instead"),
    (r"(?=<).*?<EtherCATInfo", f"is an ESI file, which describes an EtherCAT device; {_FIX}"),
    (r"<", f"is XML, such as an XDD file; export it as an EDS file, or {_FIX}"),
)


class Section(dict[str, list[str | None]]):
    """The values of each key, by its name in lower case. None stands for a line without "="."""

    @classmethod
    def of(cls, **values: object) -> "Section":
        return cls({key.lower(): [str(value)] for key, value in values.items()})

    def read(self, key: str, parse: Callable[[str], T]) -> T | None:
        """The value of `key`, if it has one. Raises ValueError if that is unreadable or unclear."""
        values = []
        for text in self.get(key.lower(), ()):
            if text is None:
                raise ValueError(f'its {key} has no "="')
            try:
                values.append(parse(text))
            except (ValueError, OverflowError):
                raise ValueError(f"its {key} {text[:40]!r} is not valid") from None
            if values[-1] != values[0]:
                raise ValueError(f"its {key} is given twice, with different values")
        return values[0] if values else None

    def number(self, key: str) -> int:
        """The value of a key that the objects do not depend on; 0 if it is absent or unreadable."""
        try:
            return self.read(key, integer) or 0
        except ValueError:
            return 0


Sections = dict[str | tuple[int, int | None], Section]  # an object's by index and sub-index


def integer(text: str) -> int:
    """Decimal, hexadecimal after 0x, or octal after a leading zero."""
    text = text.partition(";")[0].strip()
    return int(text, 8 if re.fullmatch(r"[+-]?0\d+", text) else 0)


def read_sections(path: Path) -> Sections:
    """Looking up a section that the file does not have gives an empty one."""
    sections: Sections = defaultdict(Section)
    section = Section()
    for line in _text(path).split("\n"):
        line = _INLINE_COMMENT.sub("", line).strip()
        if line.startswith("["):
            name = "".join(line[1:].partition("]")[0].lower().split())
            if match := _OBJECT.fullmatch(name):
                section = sections[int(match[1], 16), int(match[2], 16) if match[2] else None]
            else:
                section = sections[name.replace("commission", "comission")]  # as CiA 306 spells it
        elif (entry := _ENTRY.match(line)) and entry[1]:
            key, equals, value = entry.groups()
            if not equals or value.partition(";")[0] not in ("", "-"):  # a dash stands for none
                section.setdefault(key.lower(), []).append(value if equals else None)
    if not _objects(sections):
        raise InputError(f"{path} describes no CANopen objects; {_FIX}")
    return sections


def _text(path: Path) -> str:
    try:
        text = read_text(path).replace("\x1a", "\n").replace("\ufeff", "").strip()
    except InputError:
        if read_bytes(path, MAX_TEXT_BYTES).startswith(b"PK"):
            raise InputError(f"{path} is a zip archive; unpack the .eds or .dcf file") from None
        raise InputError(
            f"{path} is binary, or text in an unmarked encoding; save it as UTF-8, or {_FIX}"
        ) from None
    for start, problem in _OTHER_FORMATS:
        if re.match(start, text, re.IGNORECASE | re.DOTALL):
            raise InputError(f"{path} {problem}")
    return text


def _objects(sections: Sections) -> dict[int, dict[int, Section]]:
    """The sub-index sections of each object, in the order of the file."""
    objects: dict[int, dict[int, Section]] = {}
    for name, section in sections.items():
        if isinstance(name, tuple) and name[0] >= _FIRST_OBJECT:
            members = objects.setdefault(name[0], {})
            if name[1] is not None:
                members[name[1]] = section
    return objects


def variables(sections: Sections) -> dict[Key, Section]:
    """One section for each variable, with the compact forms written out."""
    found = {}
    for index, members in _objects(sections).items():
        implied = _implied_members(sections.get((index, None), Section()), members)
        for sub in implied.keys() | members.keys():
            found[index, sub] = Section(implied.get(sub, {}) | members.get(sub, {}))
    found = _compact_pdos(sections["deviceinfo"], {index for index, _ in found}) | found
    for (index, sub), section in found.items():
        if values := sections.get(f"{index:04x}value", Section()).get(str(sub)):
            section["parametervalue"] = section.get("parametervalue", []) + values
    return dict(sorted(found.items()))


def _implied_members(parent: Section, members: dict[int, Section]) -> dict[int, Section]:
    """What an object's own section says about its variables."""
    kind = parent.number("ObjectType")
    if count := min(parent.number("CompactSubObj"), 254):
        return {0: _member(5, "ro", count)} | dict.fromkeys(range(1, count + 1), parent)
    if kind == _DOMAIN and not members:
        return {0: Section(Section.of(DataType=0xF, AccessType="rw") | parent)}
    if kind not in (_ARRAY, _RECORD):
        return {} if 0 in members or (members and "datatype" not in parent) else {0: parent}
    shared = ("datatype", "accesstype") if kind == _ARRAY else ()
    element = Section({key: parent[key] for key in shared if key in parent})
    return {sub: element if sub else Section.of(DataType=5) for sub in members}


def _member(data_type: int, access: str, value: object = None) -> Section:
    default = {} if value is None else {"DefaultValue": value}
    return Section.of(DataType=data_type, AccessType=access, **default)


def _compact_pdos(device: Section, described: set[int]) -> dict[Key, Section]:
    """The PDOs that the file counts but leaves out. Bit n of CompactPDO implies sub-index n + 1."""
    types = {1: 7, 2: 5, 3: 6, 4: 5, 5: 6, 6: 5}
    subs = [sub for sub in types if device.number("CompactPDO") >> (sub - 1) & 1]
    if not subs:
        return {}
    granularity = device.number("Granularity")  # the shortest entry in bits; 0 for a fixed mapping
    slots, access = (64 // granularity, "rw") if granularity else (8, "ro")
    found = {}
    for key, first, cob_id in (("NrOfRXPDO", 0x1400, 0x200), ("NrOfTXPDO", 0x1800, 0x180)):
        free = [number for number in range(512) if first + number not in described]
        for number in free[: max(device.number(key) - (512 - len(free)), 0)]:
            index = first + number
            default = f"$NODEID+{cob_id + 0x100 * number}" if number < 4 else 0x80000000
            found[index, 0] = _member(5, "ro", subs[-1])
            for sub in subs:
                found[index, sub] = _member(types[sub], "rw", default if sub == 1 else None)
            if index + 0x200 not in described:
                for sub in range(slots + 1):
                    found[index + 0x200, sub] = _member(7 if sub else 5, access)
    return found


def undescribed(sections: Sections, found: dict[Key, Section]) -> list[int]:
    """The indices that the file announces but does not describe in full."""
    objects = _objects(sections)
    announced = set(objects)
    for name in ("mandatoryobjects", "optionalobjects", "manufacturerobjects"):
        for key, texts in sections[name].items():
            if key.isdecimal():
                announced |= {Section(entry=[text]).number("entry") for text in texts}
    missing = announced - {index for index, _ in found}
    names = (name for name in sections if isinstance(name, str))
    missing |= {int(name[:4], 16) for name in names if re.match("[0-9a-f]{4}sub", name)}  # damaged
    # SubNumber is often too large in sound files, so it counts only where a cut would show.
    last = next(reversed(objects))
    if 0 < len(objects[last]) < sections.get((last, None), Section()).number("SubNumber"):
        missing.add(last)
    return sorted(index for index in missing if index >= _FIRST_OBJECT)
