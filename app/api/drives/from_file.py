"""Checking a drive from its EDS, DCF or ESI file.

The driver's own set-up runs against an emulated drive with that dictionary, so this check cannot
disagree with the driver.
"""

from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from sparse_ilc.api.drives.described_slave import DescribedSlave
from sparse_ilc.api.drives.result import DriveCheck
from sparse_ilc.config.emulated_drives import read_drive_file, read_esi_drive
from sparse_ilc.controller.errors import InputError
from sparse_ilc.drivers import options
from sparse_ilc.drivers.cia402.canopen.bus import CanopenBus
from sparse_ilc.drivers.cia402.canopen.keys import bus_address
from sparse_ilc.drivers.cia402.ethercat.registers import SYNC0_ON
from sparse_ilc.drivers.cia402.profile import objects as o
from sparse_ilc.drivers.cia402.profile import survey
from sparse_ilc.drivers.cia402.profile.axis import Axis, Scaling
from sparse_ilc.drivers.cia402.profile.fieldbus import Configurator
from sparse_ilc.drivers.cia402.profile.inspection import Inspection, inspect
from sparse_ilc.drivers.cia402.profile.modes import MODES
from sparse_ilc.drivers.cia402.profile.parameters import Parameters
from sparse_ilc.plant_sim.rigs import drive_types
from sparse_ilc.plant_sim.rigs.description import DeviceDescription
from sparse_ilc.plant_sim.rigs.drive import Nameplate
from sparse_ilc.plant_sim.rigs.lone_drive import LoneDrive
from sparse_ilc.plant_sim.rigs.quirks import Quirk

PERIOD, FASTEST = 1e-3, 1_000_000


def check_file(path: Path, wanted: str | None = None) -> DriveCheck:
    """`wanted` chooses among the drives of an ESI file."""
    if _is_xml(path):
        return _check_esi(read_esi_drive(path, wanted))
    if wanted is not None:
        raise InputError(
            f"--device chooses a drive in an ESI file, which {path} is not; leave it out"
        )
    return _check_eds(read_drive_file(path))


def _is_xml(path: Path) -> bool:
    return path.suffix.lower() in (".xml", ".esi")


def _check_eds(device: DeviceDescription) -> DriveCheck:
    node, bitrate = device.node_id or 1, device.bitrate or max(device.bitrates, default=FASTEST)
    address = f"can://socketcan/can0?bitrate={bitrate}"
    plate = Nameplate(
        node, 1.0, 1000.0, 0, drive_types.completed(device), frozenset([Quirk.NO_RTR])
    )
    axis = Axis(node, MODES[0], Scaling(1.0, 1000.0))
    bus = CanopenBus(
        bus_address(address), PERIOD, options.TIMEOUT, lambda *_: LoneDrive(plate, PERIOD)
    )
    bus.open([axis])
    with closing(bus):
        found = _inspect(device, bus, bus.reach(node), axis)
    notes = []
    if drive_types.has_impossible_range(device):
        notes.append("The file's range for 0x1016 leaves no room for a node id, and is ignored.")
    if found.working and bitrate < FASTEST:
        notes.append(f"At {bitrate} bit/s, the bus may need a sample_rate below 1000.")
    return _result(device, found, {"name": "cia402", "address": address, "node_ids": [node]}, notes)


def _check_esi(device: DeviceDescription) -> DriveCheck:
    slave, axis = device.slave, Axis(1, MODES[0], Scaling(1.0, 1000.0))
    assert slave
    bus = DescribedSlave(drive_types.completed(device), PERIOD, options.TIMEOUT)
    defaults: dict[str, Any] = {"name": "ethercat", "interface": "enp3s0", "slaves": [1]}
    defaults |= {"vendor_id": slave.vendor_id, "product_code": slave.product_code}
    notes = []
    if slave.assign_activate & 0xFF00 not in (0, SYNC0_ON):  # the low byte is for latches
        notes.append(
            f"The file activates the distributed clock with 0x{slave.assign_activate:04X}. The "
            f"driver starts SYNC0 alone (0x{SYNC0_ON:04X}), which this drive may refuse."
        )
    return _result(device, _inspect(device, bus, bus.drive, axis), defaults, notes)


def _inspect(
    device: DeviceDescription, bus: Configurator, drive: Parameters, axis: Axis
) -> Inspection:
    found = inspect(bus, drive, axis, PERIOD, knows_effort=False)
    unset = drive_types.unset_limits(device)
    limits = [limit for limit in found.limits if limit.entry.index not in unset]
    for entry in (o.TARGET_TORQUE, o.TORQUE_OFFSET):  # only a file gives an object's range
        kind = device.objects.get((entry.index, 0))
        is_used = any(entry in mode.outputs for mode in found.working)
        if is_used and kind and kind.high and kind.high < 2**15 - 1:
            limits.append(survey.effort_limit(axis, entry, kind.high))
    # A factory default says nothing about the user's motor.
    rated = found.rated_torque if _is_configured(device, o.RATED_TORQUE.index) else None
    found = replace(
        found, name=device.name, limits=limits, rated_torque=rated, lists_modes=_lists_modes(device)
    )
    if not drive_types.supported_modes(device):
        reason = "the file neither lists a cyclic mode, nor has the objects of one"
        found = replace(found, problems=dict.fromkeys(found.problems, reason))
    return found


def _lists_modes(device: DeviceDescription) -> bool:
    return bool(drive_types.value_of(device, o.SUPPORTED_MODES.index))


def _is_configured(device: DeviceDescription, index: int) -> bool:
    kind = device.objects.get((index, 0))
    return bool(kind and kind.configured)


def _result(
    device: DeviceDescription, found: Inspection, defaults: dict[str, Any], bus_notes: list[str]
) -> DriveCheck:
    notes = [f"{note[0].upper()}{note[1:]}." for note in device.notes]
    if not found.lists_modes:
        notes.append(
            "The file does not list the drive's modes (0x6502), so they are inferred from its "
            "objects. Look for cyclic synchronous position or torque in its manual."
        )
    if unset := drive_types.unset_limits(device):
        names = ", ".join(f"0x{index:04X}" for index in unset)
        notes.append(f"The file gives no value, or 0, for the limit in {names}.")
    notes += [
        *bus_notes,
        "A file is not a test of the firmware, and your drive's settings may differ. Check the "
        "drive itself with `sparse-ilc check-drive NODE.toml`.",
    ]
    return DriveCheck([found], {}, defaults, None, False, options.TIMEOUT, notes)
