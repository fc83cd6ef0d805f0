"""The keys of [rig] that say which kind of drive is emulated."""

import re
from dataclasses import replace
from pathlib import Path

from sparse_ilc.config.table import Table
from sparse_ilc.controller.errors import InputError
from sparse_ilc.controller.validation import is_whole
from sparse_ilc.drivers import options
from sparse_ilc.drivers.base import MAX_LAG
from sparse_ilc.files.eds import read_eds
from sparse_ilc.plant_sim.rigs import drive_types
from sparse_ilc.plant_sim.rigs.description import DeviceDescription, Key
from sparse_ilc.plant_sim.rigs.drive import Nameplate
from sparse_ilc.plant_sim.rigs.quirks import Quirk, Quirks

_OBJECT = re.compile(r"(?:0x)?([0-9a-f]{4})(?:(?:sub|:)([0-9a-f]{1,2}))?", re.IGNORECASE)


def read_drive_file(path: Path) -> DeviceDescription:
    device = read_eds(path)
    if not {(0x6040, 0), (0x6041, 0)} <= device.objects.keys():
        defects = "".join(f"; {note}" for note in device.notes)
        raise InputError(
            f"{path} has no controlword (0x6040) or no statusword (0x6041), so it does not "
            f"describe a CiA 402 drive; give the drive's own EDS file{defects}"
        )
    return device


def read_plates(table: Table, plates: list[Nameplate]) -> list[Nameplate]:
    """Gives each plate its dictionary, quirks and lag."""
    quirks, lag = _quirks(table), options.whole(table.values.get("lag", 1), "lag", 1, MAX_LAG)
    if "eds" in table:
        device = drive_types.completed(table.read("eds", read_drive_file))
    else:
        device = drive_types.generic_drive(no_rtr=Quirk.NO_RTR in quirks)
    values = _parameters(table.table("parameters", None), device)
    return [
        replace(
            plate,
            device=drive_types.with_values(
                drive_types.commissioned(device, plate.rated_effort), values
            ),
            quirks=quirks,
            lag=lag,
        )
        for plate in plates
    ]


def _quirks(table: Table) -> Quirks:
    names = table.values.get("quirks", list(Quirk) if "eds" in table else [])
    if not isinstance(names, list) or not all(name in list(Quirk) for name in names):
        known = ", ".join(f'"{quirk}"' for quirk in Quirk)
        raise table.error("quirks", f"must be a list of any of {known}, but is {names!r:.60}")
    return frozenset(map(Quirk, names))


def _parameters(table: Table, device: DeviceDescription) -> dict[Key, int]:
    values = {}
    for name, value in table.values.items():
        if not (match := _OBJECT.fullmatch(name)):
            raise table.error(name, "is not an object; write it as in an EDS file: 6072, 60C2sub1")
        key = int(match[1], 16), int(match[2] or "0", 16)
        kind = device.objects.get(key)
        if not kind or not kind.size:
            raise table.error(name, f"names no numeric object that {device.name} has; remove it")
        least = -(1 << 8 * kind.size - 1) if kind.signed else 0
        most = least + (1 << 8 * kind.size) - 1
        if not is_whole(value, least, most):
            raise table.error(
                name, f"must be a whole number from {least} to {most}, but is {value!r:.60}"
            )
        values[key] = value
    return values
