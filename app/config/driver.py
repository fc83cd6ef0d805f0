"""The [driver] table: the hardware that a node drives, and the node's feedback controller."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from sparse_ilc.config import sources
from sparse_ilc.config.link import node_table
from sparse_ilc.config.table import Table
from sparse_ilc.controller.errors import InputError
from sparse_ilc.controller.lti.state_space import StateSpace, static_gain
from sparse_ilc.drivers.base import BaseDriver, Driver
from sparse_ilc.drivers.registry import driver_class, file_keys_of, keys_of, takes_reference
from sparse_ilc.drivers.trial import TrialDriver
from sparse_ilc.plant_sim.sampling import tustin
from sparse_ilc.protocol.wire import MAX_AXES

CIA402_DRIVERS = ("cia402", "ethercat")  # their drives keep a fault when the node has ended


def read_driver(file: Table, sample_rate: float) -> Driver | TrialDriver:
    table = file.table("driver", None)
    name = table.text("name", 'the name of a driver, such as "udp" or "cia402"')
    try:
        kind = driver_class(name)
    except ValueError as error:
        raise table.error("name", str(error)) from None
    keys = keys_of(kind)
    table.allow(["name", *keys])
    for key, required in keys.items():
        if required and key not in table:
            raise table.error(key, f"is missing; the {name} driver needs it")
    build: Callable[..., Driver | TrialDriver] = kind
    given = {key: table.values[key] for key in keys if key in table}
    given |= {key: table.read(key, Path.absolute) for key in file_keys_of(kind) if key in table}
    if takes_reference(kind):
        given["feeds_reference"] = feeds_reference(file)
    try:
        driver = build(sample_rate=sample_rate, **given)
    except ValueError as error:
        begins_with_key = str(error).partition(" ")[0] in ("name", *keys)
        raise InputError(
            f"{file.place('driver')}{'.' if begins_with_key else ': '}{error}"
        ) from None
    if not all(0 < getattr(driver, side, 0) <= MAX_AXES for side in ("inputs", "outputs")):
        raise table.error("name", f"is a driver that must set inputs and outputs, 1 to {MAX_AXES}")
    _check_separate_bus(file)
    return driver


def feedforward_table(file: Table) -> Table:
    """The table with the key `feedforward`. A local node defaults to the model's."""
    node = node_table(file)
    return node if "feedforward" in node else file.table("model", None)


def feeds_reference(file: Table) -> bool:
    """Whether the command is added to the reference."""
    return feedforward_table(file).choice("feedforward", ("input", "reference")) == "reference"


def read_controller(file: Table, driver: Driver, dt: float) -> StateSpace:
    """The sampled feedback controller that the node runs."""
    node = node_table(file)
    if driver.closes_loop and "controller" in node:
        raise node.error("controller", "has no effect, as the drive closes the loop; remove it")
    given = node.values.get("controller")
    if driver.closes_loop or (isinstance(given, str) and given == "none"):
        return no_feedback(driver, dt)
    if "controller" not in node:
        raise node.error("controller", 'is missing; name the feedback, or "none" for an open loop')
    controller = sources.system(node, "controller", dt)
    if (controller.inputs, controller.outputs) != (driver.outputs, driver.inputs):
        raise node.error(
            "controller",
            f"has {controller.inputs} inputs and {controller.outputs} outputs; "
            f"this machine needs {driver.outputs} and {driver.inputs}",
        )
    try:
        return tustin(controller, dt)
    except ValueError:
        raise node.error("controller", "has a pole too unstable to sample; check it") from None


def no_feedback(driver: BaseDriver, dt: float) -> StateSpace:
    return static_gain(np.zeros((driver.inputs, driver.outputs)), dt)


def _check_separate_bus(file: Table) -> None:
    driver, node = file.table("driver", None), node_table(file)
    driver_bus, link_bus = (
        str(table.values.get("address")).partition("?")[0] for table in (driver, node)
    )
    if driver_bus == link_bus and driver_bus.startswith("can://"):
        raise driver.error(
            "address",
            "is also the bus of node.address, whose long messages would delay the drives' cycle; "
            "give the link another bus, or tcp://",
        )
