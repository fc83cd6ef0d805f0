"""How many axes the machine has, when the experiment has no model."""

import numpy as np

from sparse_ilc.config.driver import read_driver
from sparse_ilc.config.simulator import read_loop
from sparse_ilc.config.table import Table
from sparse_ilc.protocol.wire import MAX_AXES


def machine_shape(file: Table, dt: float) -> tuple[int, int]:
    """The numbers of outputs and inputs, from a local node's stage or from the file's lists."""
    is_local = "address" not in file.table("node", None)
    if is_local and "simulator" in file:
        plant, _ = read_loop(file, dt)
        return plant.outputs, plant.inputs
    if is_local and "driver" in file:
        driver = read_driver(file, file.positive("sample_rate"))
        return driver.outputs, driver.inputs
    axes, task = file.table("axes", None).values, file.tables("task", None)[0].values
    move, limits = task.get("move"), file.table("limits", None).values
    distance = move.get("distance") if isinstance(move, dict) else None
    limit = file.table("learning", None).values.get("command_limit")
    outputs = _count(axes.get("output_names"), axes.get("output_units"), distance)
    inputs = _count(axes.get("input_names"), axes.get("input_units"), limit)
    if is_local:  # a `play` function; a node with an address has limits of its own
        outputs = outputs or _count(limits.get("following_error"))
        inputs = inputs or _count(limits.get("effort"))
    return outputs or inputs or 1, inputs or outputs or 1


def _count(*values: object) -> int:
    """The length of the first list or vector, or 0. A long one is per sample, and is skipped."""
    vectors = (v for v in values if isinstance(v, list) or (isinstance(v, np.ndarray) and v.ndim))
    return next((len(v) for v in vectors if len(v) <= MAX_AXES), 0)
