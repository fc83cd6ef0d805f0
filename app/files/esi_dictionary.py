"""The objects of an ESI file's <Dictionary>.

Theory of operation. An <Object> names a <DataType>. For a record or an array, the type lists the
sub-indices with their types and access, and the object lists only their values, by name. A
<SubItem> without a sub-index stands for all the elements of an array.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from xml.etree.ElementTree import Element

from sparse_ilc.files.esi_values import blank, standard_bits, with_info
from sparse_ilc.files.esi_xml import number, text_of
from sparse_ilc.plant_sim.rigs.description import Key, ObjectDescription

Objects = dict[Key, ObjectDescription]

_FIRST_OBJECT = 0x1000  # lower indices define data types
_MAX_OBJECTS = 100_000  # a few lines can describe 255 variables
_MAX_ALIASES = 8  # types may refer to each other in a circle
_MAX_SUB = 255


@dataclass(frozen=True)
class _Member:
    sub: int
    element: Element  # with its name and flags
    type_name: str
    bits: int  # 0 if only the type says


def read_dictionary(dictionary: Element, defects: list[str]) -> Objects:
    """What is not understood is left out, and named in `defects`."""
    types = {text_of(t, "Name").upper(): t for t in dictionary.iterfind("DataTypes/DataType")}
    objects: Objects = {}
    seen = set()
    for element in dictionary.iterfind("Objects/Object"):
        if len(objects) + len(defects) > _MAX_OBJECTS:
            defects.insert(0, f"only the first {len(objects)} objects of the dictionary are read")
            break
        label = "an object"
        try:
            index = number(element, "Index", 16)
            label = f"object 0x{index:04X}"
            if index in seen:
                defects.append(f"{label} is described twice; the first description is used")
            elif index >= _FIRST_OBJECT:
                objects |= _variables(index, element, types, defects)
                seen.add(index)
        except ValueError as error:
            defects.append(f"{label} is left out: {error}")
    return objects


def _variables(
    index: int, element: Element, types: dict[str, Element], defects: list[str]
) -> Objects:
    type_name = text_of(element, "Type").upper()
    items = types[type_name].findall("SubItem") if type_name in types else []
    if items:
        members = list(
            {m.sub: m for i in items[: _MAX_SUB + 1] for m in _members(i, types)}.values()
        )
        infos = _infos(members, element.findall("Info/SubItem"))
    else:
        members = [_Member(0, element, type_name, number(element, "BitSize", 31, 0))]
        infos = {0: element.find("Info")}
    found: Objects = {}
    for member in members:
        label = f"object 0x{index:04X}:{member.sub:02X}"
        try:
            base, bits = _base_type(member, types)
            kind = _with_flags(blank(base, bits), member.element, element)
        except ValueError as error:
            defects.append(f"{label} is left out: {error}")
            continue
        invalid: list[str] = []
        if (info := infos.get(member.sub)) is not None:
            kind = with_info(kind, base, info, invalid)
        defects += [f"a value of {label} is ignored: {cause}" for cause in invalid]
        found[index, member.sub] = kind
    if items and (count := found.get((index, 0))) and count.value is None and not count.writable:
        found[index, 0] = replace(count, value=max(found)[1]) if count.size else count
    return found


def _members(item: Element, types: dict[str, Element]) -> Iterator[_Member]:
    type_name = text_of(item, "Type").upper()
    array = types.get(type_name)
    bounds = None if array is None else array.find("ArrayInfo")
    # With a sub-index, an array such as "ARRAY [0..3] OF BYTE" is one variable.
    if array is None or bounds is None or (text_of(item, "SubIdx") and type_name[:5] == "ARRAY"):
        yield _Member(number(item, "SubIdx", 8), item, type_name, number(item, "BitSize", 31, 0))
        return
    first = number(item, "SubIdx", 8, number(bounds, "LBound", 8, 1) or 1)
    for sub in range(first, min(first + number(bounds, "Elements", 31), _MAX_SUB + 1)):
        yield _Member(sub, item, text_of(array, "BaseType").upper(), 0)


def _infos(members: list[_Member], items: list[Element]) -> dict[int, Element | None]:
    """By sub-index. Where a name does not tell which is meant, it is the next one."""
    names = [text_of(member.element, "Name") for member in members]
    repeats = Counter(names)
    places = {name: place for place, name in enumerate(names) if name and repeats[name] == 1}
    by_sub = {member.sub: place for place, member in enumerate(members)}
    infos, place = {}, -1
    for item in items:
        name = text_of(item, "Name")
        numbered = re.fullmatch(r"sub ?index ?([0-9]{1,3})", name.lower())
        if name in places:
            place = places[name]
        elif numbered and len(items) != len(members):
            if int(numbered[1]) not in by_sub:
                continue
            place = by_sub[int(numbered[1])]
        else:
            place += 1
        if place < len(members):
            infos[members[place].sub] = item.find("Info")
    return infos


def _base_type(member: _Member, types: dict[str, Element]) -> tuple[str, int]:
    """The standard type behind an enumeration or an alias, and the width."""
    name, bits = member.type_name, member.bits
    for _ in range(_MAX_ALIASES):
        if (standard := standard_bits(name)) is not None:
            return name, bits or standard
        if (declared := types.get(name)) is None:
            break
        bits = bits or number(declared, "BitSize", 31, 0)
        if declared.find("ArrayInfo") is not None:
            return "ARRAY", bits
        if not (base := text_of(declared, "BaseType").upper()):
            return "", bits
        name = base
    raise ValueError(f"its Type {member.type_name[:40]!r} is unknown" if name else "it has no Type")


def _with_flags(kind: ObjectDescription, member: Element, whole: Element) -> ObjectDescription:
    def read(key: str) -> str:
        return (text_of(member, f"Flags/{key}") or text_of(whole, f"Flags/{key}")).lower()

    if (access := read("Access") or "ro") not in ("ro", "wo", "rw", "rwr", "rww", "const"):
        raise ValueError(f"its Access {access[:40]!r} is not valid")
    return replace(
        kind,
        readable=access != "wo",
        writable="w" in access,
        mappable=read("PdoMapping") in ("r", "t", "rt", "tr"),
    )
