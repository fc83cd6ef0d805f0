"""EDS files of made-up drives: the generic emulated drive, with objects taken away or changed."""

from dataclasses import replace

from sparse_ilc.plant_sim.rigs.description import ObjectDescription
from sparse_ilc.plant_sim.rigs.drive_types import generic_drive

GUARDING = {(0x100C, 0): ObjectDescription(2, 0), (0x100D, 0): ObjectDescription(1, 0)}
# Like the poorest real drives: no torque offset, following error, error code or reaction.
BARE = {"without": [0x1016, 0x6007, 0x603F, 0x6062, 0x60B2, 0x60F4], "objects": GUARDING}
_TYPES = {(1, True): 2, (2, True): 3, (4, True): 4, (1, False): 5, (2, False): 6, (4, False): 7}


def changed(old, objects):
    """A dict changes an object's description; anything else is a new one."""
    return old | {k: replace(old[k], **v) if isinstance(v, dict) else v for k, v in objects.items()}


def write_eds(path, without=(), objects=None, more=""):
    lines = ["[DeviceInfo]", "VendorName=Acme", "ProductName=Servo 1", "BaudRate_1000=1", more]
    kinds = changed(
        generic_drive(no_rtr=True).objects, {(0x1018, 2): {"value": 1}, **(objects or {})}
    )
    records = {index for index, sub in kinds if sub}
    for index in sorted(records - set(without)):
        lines += [f"[{index:04X}]", "ParameterName=record", "ObjectType=9"]
    for (index, sub), kind in sorted(kinds.items()):
        if index not in without:
            value = "" if kind.value is None else "$NODEID+" * kind.adds_node_id + str(kind.value)
            lines += [
                f"[{index:04X}{f'sub{sub:X}' if index in records else ''}]",
                "ParameterName=variable",
                f"DataType={_TYPES[kind.size, kind.signed]}",
                f"AccessType={'rw' if kind.writable else 'ro'}",
                f"PDOMapping={int(kind.mappable)}",
                f"{'ParameterValue' if kind.configured else 'DefaultValue'}={value}",
                *([f"HighLimit={kind.high}"] if kind.high else []),
            ]
    path.write_text("\n".join(lines) + "\n", "utf-8")
    return path
