"""The keys of [driver] that a scan of an EtherCAT bus can fill in."""

from collections.abc import Sequence
from contextlib import closing
from typing import Any

from sparse_ilc.config.table import Table
from sparse_ilc.controller.errors import InputError
from sparse_ilc.drivers import options
from sparse_ilc.drivers.cia402.ethercat import identity
from sparse_ilc.drivers.cia402.ethercat.driver import read_interface
from sparse_ilc.drivers.cia402.ethercat.port import Port
from sparse_ilc.drivers.cia402.ethercat.scan import Slave, scan

PATIENCE_SECONDS = 10 * options.TIMEOUT  # nothing moves, and the computer may be busy


def scan_bus(table: Table) -> list[Slave]:
    interface = table.text("interface", 'the name of a network interface, such as "enp3s0"')
    try:
        read_interface(interface)
    except ValueError as error:
        raise InputError(str(error)) from None
    with closing(Port(interface, PATIENCE_SECONDS)) as port:
        return scan(port)


def identity_keys(slaves: Sequence[Slave], positions: object) -> dict[str, Any]:
    """For the drives at `positions`, or else for all. Of the optional keys, those that are set."""
    wanted = positions if isinstance(positions, list) else [positions]
    drives = [each for position in wanted for each in slaves if each.position == position]
    if len(drives) < len(wanted):  # the driver names what is wrong with them
        drives = [each for each in slaves if each.is_drive]
    keys: dict[str, Any] = {"slaves": [each.position for each in drives]}
    for key in identity.KEYS:
        values = [getattr(each, key) for each in drives]
        if key in identity.REQUIRED and len(set(values)) == 1:
            keys[key] = values[0]
        elif key in identity.REQUIRED or any(values):
            keys[key] = values
    return keys
