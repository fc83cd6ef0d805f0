"""The tables that set up a node, in its own file or in an experiment's."""

import math

import numpy as np

from sparse_ilc.config.sources import plant_and_controller
from sparse_ilc.config.table import Table
from sparse_ilc.controller.node.settings import Limits, NodeSettings
from sparse_ilc.drivers.simulated import SimulatedDriver
from sparse_ilc.files.raw import Array
from sparse_ilc.plant_sim.sampling import tustin, zero_order_hold
from sparse_ilc.plant_sim.stage import Stage
from sparse_ilc.plant_sim.system import System
from sparse_ilc.protocol.link import LinkError
from sparse_ilc.protocol.wire import MAX_AXES
from sparse_ilc.protocol.zeromq import loopback_address

NODE_FILE_KEYS = ("sample_rate", "node", "simulator", "limits")
SETTLE_TIMEOUT_SECONDS = 10.0


def node_table(file: Table) -> Table:
    return file.table("node", ("address", "settle_timeout"))


def read_address(file: Table) -> str:
    node = node_table(file)
    try:
        return loopback_address(node.text("address", "an address such as tcp://127.0.0.1:5555"))
    except LinkError as error:
        raise node.error("address", str(error)) from None


def read_node(file: Table, *, virtual_time: bool, reference: Array | None = None) -> NodeSettings:
    """Limits are required, unless there is a `reference` to derive them from."""
    sample_rate = file.positive("sample_rate")
    dt = 1 / sample_rate
    simulator = file.table("simulator", ("plant", "controller", "noise_std", "seed"))
    plant, controller = plant_and_controller(simulator, dt)
    if max(plant.inputs, plant.outputs) > MAX_AXES:
        raise simulator.error("plant", f"has more than the {MAX_AXES} axes that a node takes")
    try:
        with np.errstate(over="raise", invalid="raise"):
            plant, controller = zero_order_hold(plant, dt), tustin(controller, dt)
    except (FloatingPointError, ValueError):
        raise file.error(
            "simulator", "has a pole too unstable to sample; check the systems' signs and dt"
        ) from None
    noise_std = simulator.per_axis(
        "noise_std", plant.outputs, 0.0, "a number, zero or more", lambda v: 0 <= v < math.inf
    )
    defaults = None if reference is None else _runaway_limits(plant, reference, noise_std)
    return NodeSettings(
        sample_rate=sample_rate,
        driver=SimulatedDriver(Stage(plant, dt, noise_std, simulator.whole("seed", 0, default=0))),
        controller=controller,
        limits=_read_limits(file, plant, defaults),
        settle_timeout=node_table(file).positive("settle_timeout", SETTLE_TIMEOUT_SECONDS),
        virtual_time=virtual_time,
    )


def _read_limits(file: Table, plant: System, defaults: Limits | None) -> Limits:
    table = file.table("limits", ("effort", "following_error"))

    def limit(key: str, axes: int, default: Array | None) -> Array:
        return table.per_axis(
            key, axes, default, "a number above zero (inf for none)", lambda v: v > 0
        )

    return Limits(
        limit("effort", plant.inputs, defaults.effort if defaults else None),
        limit("following_error", plant.outputs, defaults.following_error if defaults else None),
    )


def _runaway_limits(plant: System, reference: Array, noise_std: Array) -> Limits:
    """In unknown units, the only limits that can be assumed are those that no sane run reaches."""
    error = 2 * float(np.abs(reference).max()) + 100 * float(noise_std.max()) or 1.0
    gain, state = np.abs(plant.d).max(axis=0), plant.b
    with np.errstate(all="ignore"):
        for _ in range(plant.states):  # every input that acts at all has acted by then
            gain, state = np.fmax(gain, np.abs(plant.c @ state).max(axis=0)), plant.a @ state
        return Limits(1000 * error / gain, np.full(plant.outputs, error))
