"""The tables that set up a node, in its own file or in an experiment's."""

from sparse_ilc.config.limits import read_limits
from sparse_ilc.config.link import node_table
from sparse_ilc.config.simulator import non_negative, read_flaws, read_loop, simulator_table
from sparse_ilc.config.table import Table
from sparse_ilc.controller.node.settings import NodeSettings
from sparse_ilc.drivers.simulated import SimulatedDriver
from sparse_ilc.files.raw import Array
from sparse_ilc.plant_sim.stage import Stage

NODE_FILE_KEYS = ("sample_rate", "node", "link", "simulator", "limits")
SETTLE_TIMEOUT_SECONDS = 10.0


def read_node(file: Table, *, virtual_time: bool, reference: Array | None = None) -> NodeSettings:
    """`reference` is a local node's, and gives it default limits."""
    sample_rate, node = file.positive("sample_rate"), node_table(file)
    dt = 1 / sample_rate
    simulator, (plant, controller) = simulator_table(file), read_loop(file, dt)
    noise_std = non_negative(simulator, "noise_std", plant.outputs)
    seed, flaws = simulator.whole("seed", 0, default=0), read_flaws(simulator, plant)
    stage = Stage(plant, dt, noise_std, seed, flaws)
    return NodeSettings(
        sample_rate=sample_rate,
        driver=SimulatedDriver(stage, own_clock=simulator.flag("own_clock")),
        controller=controller,
        limits=read_limits(file, plant, noise_std, reference),
        settle_timeout=node.positive("settle_timeout", SETTLE_TIMEOUT_SECONDS),
        virtual_time=virtual_time,
        cpu=node.whole("cpu", 0) if "cpu" in node else None,
        feeds_reference=_feeds_reference(file),
    )


def _feeds_reference(file: Table) -> bool:
    """A local node follows the model."""
    node, model = node_table(file), file.table("model", None)
    believed = model.values.get("feedforward", "input")
    where = node.values.get("feedforward", believed)
    if where not in ("input", "reference"):
        raise node.error("feedforward", 'must be "input" or "reference"')
    return bool(where == "reference")
