"""Checking and resetting the drives of a [driver] table, on their bus."""

from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace

from sparse_ilc.api.drives.result import DriveCheck
from sparse_ilc.api.drives.scanning import identity_keys, scan_bus
from sparse_ilc.config.driver import CIA402_DRIVERS, read_driver
from sparse_ilc.config.link import node_table, operators_address
from sparse_ilc.config.node import read_limits_and_load
from sparse_ilc.config.table import Table
from sparse_ilc.controller.errors import InputError, RunError
from sparse_ilc.controller.service.client import NodeClient, NodeError
from sparse_ilc.drivers.base import DriverError
from sparse_ilc.drivers.cia402.ethercat import identity
from sparse_ilc.drivers.cia402.ethercat.bus import EthercatBus
from sparse_ilc.drivers.cia402.ethercat.scan import Slave
from sparse_ilc.drivers.cia402.profile.driver import ProfileDriver, identified
from sparse_ilc.drivers.cia402.profile.inspection import inspect, require_disabled
from sparse_ilc.drivers.cia402.profile.lost_host import lose_host
from sparse_ilc.drivers.cia402.profile.parameters import Parameters
from sparse_ilc.protocol.link import LinkError
from sparse_ilc.protocol.links import learner_link
from sparse_ilc.protocol.messages import Status

_UNKNOWN = {"mode": "torque", "position_step": 1.0, "rated_effort": 1000.0}
_RATES = (1000, 500, 250, 100, 50, 10)
_NODE_PATIENCE_SECONDS = 0.5


def check_live(file: Table, *, test_watchdog: bool) -> DriveCheck:
    """Unless the drives are to be energised, the file only has to say where they are."""
    table = file.table("driver", None)
    keys = dict(table.values)
    if not keys:
        raise file.error(
            "driver",
            "is missing; give the drives' address and node_ids in that table, or their interface",
        )
    name = keys.get("name", "ethercat" if "interface" in keys else "cia402")
    if name not in CIA402_DRIVERS:
        raise table.error("name", 'must be "cia402" or "ethercat" for this command')
    _require_no_node(file)
    slaves: list[Slave] = []
    defaults = {"name": name} | {
        k: keys[k] for k in ("address", "node_ids", "interface") if k in keys
    }
    if name == "ethercat":
        with _as_run_error():
            slaves = scan_bus(table)
        defaults |= identity_keys(slaves, keys.get("slaves"))
        if not defaults["slaves"]:
            return DriveCheck([], keys, defaults, None, True, 0.0, slaves=slaves)
    if not test_watchdog:
        file.values = file.values | {"driver": _UNKNOWN | defaults | keys}
    driver = _driver(file) if test_watchdog or "sample_rate" in file else _fastest_driver(file)
    if test_watchdog or "limits" in file:
        _give_limits(file, driver)
    if mix_up := _mix_up(driver, slaves):
        return DriveCheck([], keys, defaults, None, True, 0.0, slaves=slaves, mix_up=mix_up)
    with _reached(driver) as drives:
        found = [
            inspect(driver.bus, drive, axis, driver.period, knows_effort="rated_effort" in keys)
            for drive, axis in zip(drives, driver.axes, strict=True)
        ]
    chosen = driver.axes[0].mode if "mode" in keys else None
    lacking = ", ".join(key for key in identity.KEYS if key in defaults and key not in keys)
    notes = [f"The file lacks {lacking}, which the scan has filled in below."]
    notes *= bool(lacking and "slaves" in keys)
    result = DriveCheck(found, keys, defaults, chosen, True, driver.bus.watchdog, notes, [], slaves)
    if not test_watchdog or result.failure:
        return result
    with _connected(driver):
        return replace(result, reactions=lose_host(driver))


def reset_drives(file: Table) -> str:
    """For an experiment that starts its own node. Returns the faults that were cleared."""
    driver = _driver(file)
    with _reached(driver):
        pass  # refuses energised drives, which another node may be using
    with _connected(driver):
        restarted = [axis.node for axis in driver.axes if axis.restarts.has_restarted]
        faults = driver.present_faults()
        driver.clear_fault()
    return "; ".join(filter(None, [*(f"drive {node} has restarted" for node in restarted), faults]))


def stop_drives(file: Table) -> None:
    """For drives that such an experiment has left energised."""
    driver = _driver(file)
    _give_limits(file, driver)
    with _connected(driver):
        driver.safe_output()


def _mix_up(driver: ProfileDriver, slaves: list[Slave]) -> str:
    """It is shown under the list of slaves, from which the user can correct it."""
    try:
        if isinstance(driver.bus, EthercatBus):
            identity.require_identities(driver.bus.identities, slaves)
    except DriverError as error:
        return str(error)
    return ""


def _give_limits(file: Table, driver: ProfileDriver) -> None:
    limits, holding_effort = read_limits_and_load(file, driver)
    driver.adopt_limits(limits.effort, limits.following_error, holding_effort)


def _fastest_driver(file: Table) -> ProfileDriver:
    """At the highest of the usual rates that the bus can carry."""
    for rate in _RATES[:-1]:
        file.values["sample_rate"] = rate
        with suppress(InputError):
            return _driver(file)
    file.values["sample_rate"] = _RATES[-1]
    return _driver(file)


def _driver(file: Table) -> ProfileDriver:
    driver = read_driver(file, file.positive("sample_rate"))
    assert isinstance(driver, ProfileDriver)
    return driver


def _require_no_node(file: Table) -> None:
    """A bus has one master. A node that cannot be asked is taken not to be running."""
    if "address" not in node_table(file):
        return
    with suppress(InputError, LinkError, NodeError):
        with closing(learner_link(operators_address(file))) as link:
            NodeClient(link).operate(Status(), _NODE_PATIENCE_SECONDS)
        raise RunError(f"the node at {link.address} is using these drives; end it, and check again")


@contextmanager
def _reached(driver: ProfileDriver) -> Iterator[list[Parameters]]:
    """The drives, which must all be disabled. Nothing is written to them."""
    with _as_run_error():
        driver.bus.open(driver.axes)
        with closing(driver.bus):
            drives = [identified(driver.bus, axis.node) for axis in driver.axes]
            for drive in drives:
                require_disabled(drive)
            yield drives


@contextmanager
def _connected(driver: ProfileDriver) -> Iterator[None]:
    with _as_run_error(), closing(driver):
        driver.connect()
        yield


@contextmanager
def _as_run_error() -> Iterator[None]:
    try:
        yield
    except DriverError as error:
        raise RunError(str(error)) from None
