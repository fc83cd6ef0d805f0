"""The tables that set up a node, in its own file or in an experiment's."""

import math

import numpy as np

from sparse_ilc.config.driver import (
    feedforward_table,
    feeds_reference,
    no_feedback,
    read_controller,
    read_driver,
)
from sparse_ilc.config.limits import Simulation, read_limits
from sparse_ilc.config.link import node_table
from sparse_ilc.config.rig import PLACEHOLDER_ADDRESSES
from sparse_ilc.config.simulator import read_loop, read_stage, simulator_table
from sparse_ilc.config.table import Table
from sparse_ilc.config.trial_node import read_trial_node
from sparse_ilc.controller.errors import InputError
from sparse_ilc.controller.lti.state_space import StateSpace
from sparse_ilc.controller.node.settings import Limits, NodeSettings
from sparse_ilc.drivers.base import Driver
from sparse_ilc.drivers.registry import takes_reference
from sparse_ilc.drivers.simulated import SimulatedDriver
from sparse_ilc.drivers.trial import TrialDriver
from sparse_ilc.files.raw import Array
from sparse_ilc.local_rig import LocalRig
from sparse_ilc.plant_sim.stage import Stage
from sparse_ilc.protocol.integers import rounded

NODE_FILE_KEYS = ("sample_rate", "node", "link", "driver", "simulator", "limits")
SETTLE_TIMEOUT_SECONDS = 10.0


def read_node(
    file: Table,
    *,
    virtual_time: bool,
    reference: Array | None = None,
    rig: LocalRig | None = None,
) -> NodeSettings:
    """A local simulated node has default limits from `reference`, and may drive a rig."""
    sample_rate, node = file.positive("sample_rate"), node_table(file)
    dt, stage, known = 1 / sample_rate, None, None
    if "driver" in file:
        if "simulator" in file:
            raise file.error("driver", "and simulator both give the stage; keep one of them")
        driver = read_driver(file, sample_rate)
        if isinstance(driver, TrialDriver):
            return read_trial_node(file, driver, virtual_time=virtual_time)
        controller = read_controller(file, driver, dt)
    else:
        driver, controller, stage, known = _simulated(file, dt, reference, rig)
    if virtual_time and driver.own_clock and not isinstance(driver, SimulatedDriver):
        raise InputError(
            f"--virtual-time was given, but the machine of {file.file} does not wait for the node; "
            "leave the flag out, or use an emulated rig in lock-step"
        )
    limits, holding_effort = read_limits_and_load(file, driver, known)
    return NodeSettings(
        sample_rate=sample_rate,
        driver=driver,
        controller=controller,
        limits=limits,
        settle_timeout=node.positive("settle_timeout", SETTLE_TIMEOUT_SECONDS),
        virtual_time=virtual_time,
        cpu=node.whole("cpu", 0) if "cpu" in node else None,
        feeds_reference=_feeds_reference(file, driver, controller),
        holding_effort=holding_effort,
        on_trial=stage.begin_trial if stage else None,
    )


def _simulated(
    file: Table, dt: float, reference: Array | None, rig: LocalRig | None
) -> tuple[Driver, StateSpace, Stage, Simulation | None]:
    if "simulator" not in file:
        raise file.error("driver", "is missing; add a [driver] table, or a [simulator] one")
    if "controller" in node_table(file):
        raise node_table(file).error("controller", "is for a [driver]; use simulator.controller")
    plant, controller = read_loop(file, dt)
    stage, noise_std = read_stage(file, plant)
    if rig:
        stage, driver = rig.settings.stage, rig.driver(PLACEHOLDER_ADDRESSES[rig.protocol])
    else:
        driver = SimulatedDriver(stage, own_clock=simulator_table(file).flag("own_clock"))
    known = None if reference is None else Simulation(plant, reference, noise_std)
    return driver, no_feedback(driver, dt) if driver.closes_loop else controller, stage, known


def read_limits_and_load(
    file: Table, driver: Driver, known: Simulation | None = None
) -> tuple[Limits, Array]:
    """[limits], and node.holding_effort."""
    node, limits = node_table(file), read_limits(file, driver.inputs, driver.outputs, known)
    step = 0.0 if feeds_reference(file) else driver.command_step
    given = node.per_axis("holding_effort", driver.inputs, 0.0, "a finite number", math.isfinite)
    # A value between two of the drive's steps would change how it rounds each command.
    effort = rounded(given, np.zeros(driver.inputs) + step)
    if (beyond := np.flatnonzero(np.abs(effort) >= limits.effort)).size:
        axis = beyond[0]
        raise node.error(
            "holding_effort",
            f"is {effort[axis]:g} on axis {axis}, which leaves nothing of limits.effort = "
            f"{limits.effort[axis]:g} for feedback; lower it, or raise that limit",
        )
    return limits, effort


def _feeds_reference(file: Table, driver: Driver, controller: StateSpace) -> bool:
    in_machine = driver.closes_loop and takes_reference(type(driver))
    is_reference = feeds_reference(file)
    if is_reference and not (in_machine or controller.c.any() or controller.d.any()):
        raise feedforward_table(file).error(
            "feedforward", '"reference" needs a loop that the node closes; use "input"'
        )
    return is_reference
