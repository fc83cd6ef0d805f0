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
from sparse_ilc.files.esi import read_esi
from sparse_ilc.plant_sim.rigs import drive_types
from sparse_ilc.plant_sim.rigs.description import DeviceDescription, Key
from sparse_ilc.plant_sim.rigs.drive import Nameplate
from sparse_ilc.plant_sim.rigs.ethercat import devices
from sparse_ilc.plant_sim.rigs.quirks import CANOPEN_QUIRKS, ETHERCAT_QUIRKS, Quirk, Quirks

_OBJECT = re.compile(r"(?:0x)?([0-9a-f]{4})(?:(?:sub|:)([0-9a-f]{1,2}))?", re.IGNORECASE)


def read_drive_file(path: Path) -> DeviceDescription:
    device = read_eds(path)
    if not _is_drive(device):
        defects = "".join(f"; {note}" for note in device.notes)
        raise InputError(
            f"{path} has no controlword (0x6040) or no statusword (0x6041), so it does not "
            f"describe a CiA 402 drive; give the drive's own EDS file{defects}"
        )
    return device


def read_esi_drive(path: Path, wanted: str | None) -> DeviceDescription:
    """`wanted` is a part of its name, or its product code. Of several revisions, the latest."""
    drives = [device for device in read_esi(path) if _is_drive(device)]
    if not drives:
        raise InputError(
            f"{path} has no device with a controlword (0x6040) and a statusword (0x6041), so it "
            "describes no CiA 402 drive; give the drive's own ESI file"
        )
    products: dict[str, DeviceDescription] = {}
    for device in sorted(drives, key=_merit):
        assert device.slave
        products[f"0x{device.slave.product_code:08X}"] = device
    text = (wanted or "").strip().casefold()
    fitting = {code: each for code, each in products.items() if _is_product(text, code)} or {
        code: each for code, each in products.items() if text in each.name.casefold()
    }
    if len(fitting) != 1:
        problem = f"has {len(fitting)} drives" if fitting else "has no drive"
        choices = "".join(
            f"\n  {code}  {each.name}" for code, each in (fitting or products).items()
        )
        raise InputError(
            f"{path} {problem}{f' called {wanted!r}' if wanted else ''}; give a product code or a "
            f"name with --device, or as rig.device:{choices}"
        )
    (device,) = fitting.values()
    assert device.slave
    if len(managers := device.slave.sync_managers) < 4 or min(m.size for m in managers[:2]) < 16:
        raise InputError(
            f"{path} gives {device.name} no CoE mailbox beside its outputs and inputs, so that "
            "drive cannot be set up; use a drive that has CoE"
        )
    return device


def _is_drive(device: DeviceDescription) -> bool:
    return {(0x6040, 0), (0x6041, 0)} <= device.objects.keys()


def _merit(device: DeviceDescription) -> tuple[int, bool, int]:
    """A boot loader may have the product code of its drive, and a few of its objects."""
    assert device.slave
    has_targets = sum((index, 0) in device.objects for index in (0x607A, 0x6071))
    return has_targets, device.slave.has_dictionary, device.slave.revision


def _is_product(text: str, code: str) -> bool:
    try:
        return int(text.replace("#x", "0x"), 0) == int(code, 0)
    except ValueError:
        return False


def read_plates(table: Table, plates: list[Nameplate]) -> list[Nameplate]:
    """Gives each plate its dictionary, quirks and lag."""
    quirks = _quirks(table, CANOPEN_QUIRKS, "eds")
    if "eds" in table:
        device = drive_types.completed(table.read("eds", read_drive_file))
    else:
        device = drive_types.generic_drive(no_rtr=Quirk.NO_RTR in quirks)
    return _fitted(table, plates, device, quirks)


def read_ethercat_plates(table: Table, plates: list[Nameplate]) -> list[Nameplate]:
    if "esi" in table:
        wanted = table.text("device", "a name or a product code") if "device" in table else None
        device = drive_types.completed(table.read("esi", lambda p: read_esi_drive(p, wanted)))
    elif "device" in table:
        raise table.error("device", "chooses a drive in an ESI file; give that as rig.esi")
    else:
        device = devices.generic_drive()
    return _fitted(table, plates, device, _quirks(table, ETHERCAT_QUIRKS, "esi"))


def _fitted(
    table: Table, plates: list[Nameplate], device: DeviceDescription, quirks: Quirks
) -> list[Nameplate]:
    lag = options.whole(table.values.get("lag", 1), "lag", 1, MAX_LAG)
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


def _quirks(table: Table, possible: list[Quirk], file_key: str) -> Quirks:
    names = table.values.get("quirks", possible if file_key in table else [])
    if not isinstance(names, list) or not all(name in possible for name in names):
        known = ", ".join(f'"{quirk}"' for quirk in possible)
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
