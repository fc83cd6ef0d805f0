"""The [rig] table: the hardware that is emulated around the stage of [simulator]."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from sparse_ilc.config.driver import feeds_reference
from sparse_ilc.config.emulated_drives import read_ethercat_plates, read_plates
from sparse_ilc.config.simulator import TRIAL_KEYS, read_loop, read_stage, simulator_table
from sparse_ilc.config.table import Table
from sparse_ilc.controller.errors import InputError
from sparse_ilc.controller.lti.state_space import StateSpace
from sparse_ilc.drivers import options
from sparse_ilc.drivers.cia402.ethercat.availability import missing_library
from sparse_ilc.drivers.udp.rig_socket import endpoint
from sparse_ilc.local_rig import LocalRig
from sparse_ilc.plant_sim.rigs.drive import Nameplate
from sparse_ilc.plant_sim.rigs.ethercat import devices, namespace
from sparse_ilc.plant_sim.rigs.serving import (
    DriveRigSettings,
    EthercatRigSettings,
    RigSettings,
    UdpRigSettings,
)
from sparse_ilc.protocol.addresses import CanAddress, parse_address
from sparse_ilc.protocol.link import LinkError

RIG_FILE_KEYS = ("sample_rate", "simulator", "rig")
POSITION_STEP, RATED_EFFORT = 1e-8, 1000.0  # they suit the wafer stage, in m and N

_DRIVE_KEYS = ("mode", "position_step", "rated_effort", "zero_count", "quirks", "parameters", "lag")
_KEYS = {
    "udp": ("protocol", "address", "watchdog", "clock"),
    "cia402": ("protocol", "address", "watchdog", "eds", *_DRIVE_KEYS),
    "ethercat": ("protocol", "watchdog", "esi", "device", *_DRIVE_KEYS),
}
# Placeholders, because a driver validates its keys before its rig has an address.
PLACEHOLDER_ADDRESSES = {
    "udp": "udp://127.0.0.1:1",
    "cia402": "can://virtual/rig?bitrate=1000000",
    "ethercat": "0",
}


def read_rig(file: Table, *, local: bool = False) -> LocalRig:
    """Only a `local` rig, which starts with its node, is told when a trial begins."""
    dt, table = 1 / file.positive("sample_rate"), file.table("rig", None)
    if "simulator" not in file:
        raise file.error("simulator", "is missing; a rig needs a stage to emulate")
    for key in TRIAL_KEYS:
        if key in simulator_table(file) and not local:
            raise simulator_table(file).error(
                key,
                "needs a node that starts the rig, because a rig cannot tell when trials begin; "
                "remove it, or put [simulator] and [rig] into the experiment file",
            )
    plant, controller = read_loop(file, dt)
    stage, own_clock = read_stage(file, plant)[0], simulator_table(file).flag("own_clock")
    try:
        protocol = options.one_of(table.values.get("protocol"), "protocol", _KEYS)
        table.allow(_KEYS[protocol])
        base = RigSettings(stage, dt, _clock(table, protocol, own_clock))
        watchdog = options.timeout(table.values.get("watchdog"), "watchdog", base.clock, 1 / dt)
        if protocol == "udp":
            rig = _udp(table, base, watchdog)
        else:  # a local rig ends with its node, so there is no restart to remember
            keys = {"record_restarts": False, "feeds_reference": feeds_reference(file)}
            build = _ethercat if protocol == "ethercat" else _canopen
            rig = replace(build(table, base, controller), node_keys=keys)
        rig.driver(PLACEHOLDER_ADDRESSES[protocol])
    except ValueError as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{file.place('rig')}.{error}") from None
    return rig


def _clock(table: Table, protocol: str, own_clock: bool) -> str:
    if not own_clock:
        if "clock" in table:
            raise table.error("clock", "has no effect in lock-step; set simulator.own_clock")
        return "lock-step"
    default = "rig" if protocol == "udp" else "node"
    return options.one_of(table.values.get("clock", default), "clock", ("rig", "node"))


def _udp(table: Table, base: RigSettings, watchdog: float) -> LocalRig:
    stage = base.stage
    own = endpoint(table.values["address"], "address") if "address" in table else ("127.0.0.1", 0)
    keys: dict[str, Any] = {"clock": base.clock, "inputs": stage.inputs, "outputs": stage.outputs}
    if stage.encoder_step.any():
        keys["resolution"] = stage.encoder_step.tolist()
    if "watchdog" in table:
        keys["timeout"] = watchdog
    return LocalRig(UdpRigSettings(**vars(base), own=own, watchdog=watchdog), "udp", keys)


def _canopen(table: Table, base: RigSettings, controller: StateSpace) -> LocalRig:
    plates, keys = _drives(table, base, "node_ids", 1)
    plates = read_plates(table, plates)
    settings = DriveRigSettings(**vars(base), bus=_bus(table), plates=plates, controller=controller)
    return LocalRig(settings, "cia402", keys)


def _ethercat(table: Table, base: RigSettings, controller: StateSpace) -> LocalRig:
    if lack := missing_library() or namespace.missing_tools():
        raise InputError(lack)
    plates, keys = _drives(table, base, "slaves", devices.FIRST_DRIVE)
    plates = read_ethercat_plates(table, plates)
    slave = plates[0].device.slave
    assert slave
    identity = {
        "interface": namespace.INTERFACE,
        "slaves": keys["slaves"],
        "vendor_id": slave.vendor_id,
        "product_code": slave.product_code,
        "serial_number": [devices.serial_number(plate.node) for plate in plates],
    }
    settings = EthercatRigSettings(**vars(base), plates=plates, controller=controller)
    return LocalRig(settings, "ethercat", identity | keys)


def _drives(
    table: Table, base: RigSettings, nodes_key: str, first: int
) -> tuple[list[Nameplate], dict[str, Any]]:
    """The drives, numbered from `first`, and the keys of [driver] that are alike on every bus."""
    axes = base.stage.inputs
    if axes != base.stage.outputs:
        raise table.error("protocol", "needs a position for each actuator; use a square plant")
    steps = table.per_axis(
        "position_step", axes, POSITION_STEP, "a number, not zero", lambda v: 0 < abs(v) < math.inf
    )
    rated = table.per_axis(
        "rated_effort", axes, RATED_EFFORT, "a number above zero", lambda v: 0 < v < math.inf
    )
    zeros = table.per_axis("zero_count", axes, 0, "a whole number", lambda v: type(v) is int)
    columns = {
        nodes_key: list(range(first, first + axes)),
        "position_step": steps.tolist(),
        "rated_effort": rated.tolist(),
        "zero_count": [int(zero) for zero in zeros],
    }
    keys = {"mode": table.values.get("mode", "position"), "clock": base.clock, **columns}
    if "watchdog" in table:
        keys["watchdog"] = table.values["watchdog"]
    return [Nameplate(*row) for row in zip(*columns.values(), strict=True)], keys


def _bus(table: Table) -> CanAddress | Path | None:
    if "address" not in table:
        return None
    text = table.text("address", "a bus, or the path of a terminal to make")
    if "://" not in text:
        return (table.file.parent / text).absolute()
    try:
        address = parse_address(text)
    except LinkError as error:
        raise table.error("address", str(error)) from None
    if not isinstance(address, CanAddress):
        raise table.error("address", 'must be a bus such as "can://socketcan/vcan0", or a path')
    return address
