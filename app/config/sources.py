"""Keys that name a plant, a controller or a move: a file, or "wafer" for the bundled one."""

from collections.abc import Callable

import numpy as np

from sparse_ilc.config.table import Table
from sparse_ilc.files.raw import Array
from sparse_ilc.files.signals import read_signal
from sparse_ilc.files.systems import check_sample_time, read_system
from sparse_ilc.plant_sim import wafer
from sparse_ilc.plant_sim.system import System, static_gain

BUNDLED = "wafer"


def plant_and_controller(table: Table, dt: float) -> tuple[System, System]:
    """Without a controller, the loop is open."""
    plant = _system(table, "plant", wafer.plant, dt)
    if "controller" not in table:
        return plant, static_gain(np.zeros((plant.inputs, plant.outputs)), dt)
    controller = _system(table, "controller", wafer.controller, dt)
    if (controller.inputs, controller.outputs) != (plant.outputs, plant.inputs):
        raise table.error(
            "controller",
            f"has {controller.inputs} inputs and {controller.outputs} outputs; "
            f"this plant needs {plant.outputs} and {plant.inputs}",
        )
    return plant, controller


def reference(task: Table, axes: int, dt: float) -> Array:
    if task.values.get("reference") != BUNDLED:
        return task.read("reference", lambda path: read_signal(path, axes, dt))
    if (axes, dt) != (1, wafer.DT):
        raise task.error("reference", f'"{BUNDLED}" is for one axis at 1000 Hz; name a file')
    return wafer.reference()


def _system(table: Table, key: str, bundled: Callable[[], System], dt: float) -> System:
    system = bundled() if table.values.get(key) == BUNDLED else table.read(key, read_system)
    check_sample_time(system, dt, f'{table.place(key)} "{table.values[key]}"')
    return system
