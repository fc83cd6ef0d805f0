"""ESI files of made-up devices: a whole CiA 402 drive, and the parts to build others from."""

from sparse_ilc.plant_sim.rigs.description import ObjectDescription
from sparse_ilc.plant_sim.rigs.drive_types import generic_drive

VENDOR_ID, PRODUCT_CODE, REVISION = 0x0ACE, 0x1001, 0x00010002
# By index: the words of each mapping. The first in each direction is assigned by default.
PDOS = {
    0x1600: [0x60400010, 0x607A0020],
    0x1601: [0x60400010, 0x607A0020, 0x60B00020, 0x60B20010, 0x60600008, 0x00000008],
    0x1602: [0x60400010, 0x60710010, 0x60600008, 0x00000008],
    0x1A00: [0x60410010, 0x60640020],
    0x1A01: [0x60410010, 0x60640020, 0x60F40020, 0x60770010, 0x60610008, 0x00000008],
}
_TYPES = {1: "SINT", 2: "INT", 4: "DINT", 8: "LINT"}


def tags(**children):
    """An element for each keyword whose value is not None."""
    return "".join(f"<{tag}>{text}</{tag}>" for tag, text in children.items() if text is not None)


def variable(index, type_name, access="rw", mapping=None, **info):
    """An <Object>. `info` holds such elements as DefaultData."""
    flags = tags(Access=access, PdoMapping=mapping)
    body = tags(Index=f"#x{index:04X}", Name="n", Type=type_name, Info=tags(**info), Flags=flags)
    return tags(Object=body) + "\n"


def profile(objects="", types=""):
    return tags(Profile=tags(ProfileNo=402, Dictionary=tags(DataTypes=types, Objects=objects)))


def pdo(index, words, attributes=""):
    """`words` are those of the mapping object. The types are those of the generic drive."""
    tag, known = "RxPdo" if index < 0x1A00 else "TxPdo", generic_drive().objects

    def entry(word):
        key = word >> 16, word >> 8 & 0xFF
        type_name = _type_name(known[key]) if key in known else None
        body = tags(Index=f"#x{key[0]:X}", SubIndex=key[1], BitLen=word & 0xFF, DataType=type_name)
        return tags(Entry=body)

    body = tags(Index=f"#x{index:04X}", Name="n") + "".join(map(entry, words))
    return f"<{tag} {attributes}>{body}</{tag}>\n"


def device(body="", name="Servo 1", product_code=PRODUCT_CODE, revision=REVISION):
    kind = f'<Type ProductCode="#x{product_code:X}" RevisionNo="#x{revision:08X}">S1</Type>'
    return tags(Device=kind + tags(Name=name) + body) + "\n"


def esi(*devices, modules=None, reference=None):
    vendor = tags(Id=f"#x{VENDOR_ID:X}", Name="Acme")
    descriptions = tags(Devices="".join(devices), Modules=modules)
    body = tags(InfoReference=reference, Vendor=vendor, Descriptions=descriptions)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{tags(EtherCATInfo=body)}\n'


def drive_device(
    *,
    fixed=False,
    assignment=True,
    watchdog=True,
    dc=True,
    dictionary=True,
    pdos=PDOS,
    assigned=(0x1600, 0x1A00),
    without=(),
    objects=None,
    **identity,
):
    """A <Device> with the objects of the generic drive, less the indices in `without`.

    `fixed` PDOs cannot be mapped anew. Without `assignment`, only the `assigned` ones can be used.
    `objects` adds or replaces ObjectDescriptions. `identity` is passed to device().
    """
    managers = (
        ("MBoxOut", 0x1000, 128, 0x26),
        ("MBoxIn", 0x1080, 128, 0x22),
        ("Outputs", 0x1100, _size(pdos, assigned, 0x1600), 0x64 if watchdog else 0x24),
        ("Inputs", 0x1400, _size(pdos, assigned, 0x1A00), 0x20),
    )
    body = _drive_profile(without, objects or {}) if dictionary else ""
    for role, start, size, control in managers:
        attributes = f'StartAddress="#x{start:X}" DefaultSize="{size}" ControlByte="#x{control:X}"'
        body += f'<Sm {attributes} Enable="1">{role}</Sm>\n'
    for index, words in pdos.items():
        manager = f' Sm="{2 if index < 0x1A00 else 3}"' if index in assigned else ""
        body += pdo(index, words, f'Fixed="{fixed:d}"{manager}')
    body += tags(Mailbox=f'<CoE PdoAssign="{assignment:d}" PdoConfig="{not fixed:d}"/>')
    if dc:
        modes = (tags(OpMode=tags(AssignActivate=word)) for word in ("#x0", "#x300"))
        body += tags(Dc="".join(modes))
    return device(body, **identity)


def drive_esi(*, devices=1, **options):
    """A file with the drives "Servo 1", "Servo 2", …, whose product codes count up.

    The options are those of drive_device().
    """
    identities = (
        {"name": f"Servo {number + 1}", "product_code": PRODUCT_CODE + number}
        for number in range(devices)
    )
    return esi(*(drive_device(**identity | options) for identity in identities))


def _size(pdos, assigned, first):
    words = (word for i in assigned if first <= i < first + 0x200 for word in pdos[i])
    return (sum(word & 0xFF for word in words) + 7) // 8


def _type_name(kind):
    return ("" if kind.signed else "U") + _TYPES[kind.size]


def _drive_profile(without, changes):
    generic = generic_drive().objects
    kinds = {key: kind for key, kind in generic.items() if key[0] <= 0x1001 or key[0] >= 0x6000}
    kinds |= {(0x1018, sub): ObjectDescription(4, 0, writable=False) for sub in range(1, 5)}
    kinds |= changes
    objects = types = ""
    for index in sorted({index for index, _ in kinds} - set(without)):
        members = {sub: kind for (i, sub), kind in sorted(kinds.items()) if i == index}
        if list(members) == [0]:
            kind = members[0]
            objects += variable(index, _type_name(kind), *_flags(kind), **_info(kind))
            continue
        members = {0: ObjectDescription(1, max(members), writable=False)} | members
        items = values = ""
        for sub, kind in members.items():
            access, mapping = _flags(kind)
            flags = tags(Access=access, PdoMapping=mapping)
            items += tags(SubItem=tags(SubIdx=sub, Name=sub, Type=_type_name(kind), Flags=flags))
            values += tags(SubItem=tags(Name=sub, Info=tags(**_info(kind))))
        types += tags(DataType=tags(Name=f"DT{index:04X}") + items) + "\n"
        objects += tags(Object=tags(Index=f"#x{index:04X}", Type=f"DT{index:04X}", Info=values))
    return profile(objects, types)


def _flags(kind):
    access = "r" * kind.readable + "w" * kind.writable
    mapping = ("RT" if kind.writable else "T") if kind.mappable else None
    return access.ljust(2, "o"), mapping


def _info(kind):
    def data(value):
        if value is None:
            return None
        return value.to_bytes(kind.size, "little", signed=kind.signed).hex()

    return {"MinData": data(kind.low), "MaxData": data(kind.high), "DefaultData": data(kind.value)}
