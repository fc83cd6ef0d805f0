"""Keys that name a plant, a controller or a move: a file, or the name of a bundled stage."""

import numpy as np

from sparse_ilc.config.table import Table
from sparse_ilc.files.raw import Array
from sparse_ilc.files.signals import read_signal
from sparse_ilc.files.systems import check_sample_time, read_system
from sparse_ilc.plant_sim import wafer, wafer6
from sparse_ilc.plant_sim.system import System, static_gain

_BUNDLED = {"wafer": wafer, "wafer6": wafer6}


def plant_and_controller(table: Table, dt: float) -> tuple[System, System]:
    """Without a controller, the loop is open."""
    plant = system(table, "plant", dt)
    if "controller" not in table:
        return plant, static_gain(np.zeros((plant.inputs, plant.outputs)), dt)
    controller = system(table, "controller", dt)
    if (controller.inputs, controller.outputs) != (plant.outputs, plant.inputs):
        raise table.error(
            "controller",
            f"has {controller.inputs} inputs and {controller.outputs} outputs; "
            f"this plant needs {plant.outputs} and {plant.inputs}",
        )
    return plant, controller


def reference(task: Table, axes: int, dt: float) -> Array:
    name = task.text("reference", "the name of a file")
    if name not in _BUNDLED:
        return task.read("reference", lambda path: read_signal(path, axes, dt))
    move: Array = _BUNDLED[name].reference()
    if (axes, dt) != (move.shape[1], wafer.DT):
        raise task.error(
            "reference", f'"{name}" is for {move.shape[1]} output(s) at 1000 Hz; name a file'
        )
    return move


def system(table: Table, key: str, dt: float) -> System:
    name = table.text(key, "the name of a file")
    named = getattr(_BUNDLED[name], key)() if name in _BUNDLED else table.read(key, read_system)
    check_sample_time(named, dt, f'{table.place(key)} "{name}"')
    return named
