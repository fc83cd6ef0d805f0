"""The tables that set up a node, in its own file or in an experiment's."""

import numpy as np

from sparse_ilc.config.simulator import non_negative, read_flaws, read_loop, simulator_table
from sparse_ilc.config.table import Table
from sparse_ilc.controller.node.settings import Limits, NodeSettings
from sparse_ilc.drivers.simulated import SimulatedDriver
from sparse_ilc.files.raw import Array
from sparse_ilc.plant_sim.stage import Stage
from sparse_ilc.plant_sim.system import System
from sparse_ilc.protocol.link import LinkError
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
    simulator, (plant, controller) = simulator_table(file), read_loop(file, dt)
    noise_std = non_negative(simulator, "noise_std", plant.outputs)
    seed, flaws = simulator.whole("seed", 0, default=0), read_flaws(simulator, plant)
    defaults = None if reference is None else _runaway_limits(plant, reference, noise_std)
    return NodeSettings(
        sample_rate=sample_rate,
        driver=SimulatedDriver(Stage(plant, dt, noise_std, seed, flaws)),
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
