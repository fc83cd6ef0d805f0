"""Keys that name a plant, a controller or a move: a file, a bundled stage, or written values."""

from dataclasses import replace

import numpy as np

from sparse_ilc.config.inline_systems import COEFFICIENT_KEYS, PID_KEYS, read_coefficients, read_pid
from sparse_ilc.config.table import Table
from sparse_ilc.controller.lti.state_space import StateSpace, static_gain
from sparse_ilc.files.delays import Delayed
from sparse_ilc.files.frequency import Response
from sparse_ilc.files.impulse import Impulse
from sparse_ilc.files.plain_systems import Description
from sparse_ilc.files.raw import Array
from sparse_ilc.files.signals import read_signal
from sparse_ilc.files.systems import about, as_system, check_sample_time, read_description
from sparse_ilc.files.true_sampling import sample_controller, sample_plant
from sparse_ilc.files.units import Axis
from sparse_ilc.plant_sim import wafer, wafer6

_BUNDLED = {"wafer": wafer, "wafer6": wafer6}
_RESPONSE_KEYS = ("unit", "dt", "order")
_FORMS = "the name of a file; or a table, such as {num = [1], den = [2, 0, 0]} or {kp = 1, ki = 5}"


def plant_and_controller(table: Table, dt: float) -> tuple[StateSpace, StateSpace]:
    """Without a controller, the loop is open."""
    plant = system(table, "plant", dt)
    if "controller" not in table:
        return plant, static_gain(np.zeros((plant.inputs, plant.outputs)), dt)
    controller = system(table, "controller", dt)
    check_fit(table, plant.d.shape, controller.d.shape)
    return plant, controller


def check_fit(table: Table, plant: tuple[int, ...], controller: tuple[int, ...]) -> None:
    """The shapes are (outputs, inputs)."""
    if controller != plant[::-1]:
        raise table.error(
            "controller",
            f"has {controller[1]} inputs and {controller[0]} outputs; "
            f"this plant needs {plant[0]} and {plant[1]}",
        )


def reference(task: Table, outputs: list[Axis], dt: float) -> Array:
    name, axes = task.text("reference", "the name of a file"), len(outputs)
    if name not in _BUNDLED:
        return task.read("reference", lambda path: read_signal(path, axes, dt, outputs))
    move: Array = _BUNDLED[name].reference()
    if (axes, dt) != (move.shape[1], wafer.DT):
        raise task.error(
            "reference", f'"{name}" is for {move.shape[1]} output(s) at 1000 Hz; name a file'
        )
    return move


def system(table: Table, key: str, dt: float) -> StateSpace:
    """For a simulator or a node. It may still be continuous, unless it has a delay."""
    found = described(table, key, dt)
    with about(table.place(key)):
        return as_system(found, dt, sample_controller if key == "controller" else sample_plant)


def described(table: Table, key: str, dt: float) -> Description:
    """The system as the user gave it."""
    if not isinstance(table.values.get(key), dict):
        name = table.text(key, _FORMS)
        if name in _BUNDLED:
            bundled = getattr(_BUNDLED[name], "controller" if key == "controller" else "plant")
            found: Description = Delayed(bundled())
        else:
            found = table.read(key, read_description)
        check_sample_time(found, dt, f'{table.place(key)} "{name}"')
        return found
    own = table.table(key, ("file", *COEFFICIENT_KEYS, *PID_KEYS, "delay", "unit", "order"))
    found = _from_table(own, table.place(key))
    check_sample_time(found, dt, table.place(key))
    with about(table.place(key)):
        return _later(found, own.non_negative("delay", 0.0), dt) if "delay" in own else found


def _from_table(table: Table, place: str) -> Description:
    if "file" in table:
        unit = table.text("unit", "Hz or rad/s") if "unit" in table else None
        found = table.read("file", lambda path: read_description(path, unit=unit))
        if not isinstance(found, Response):
            _only(table, ("file",), "a file that holds no frequency response")
            return found
        _only(table, ("file", *_RESPONSE_KEYS), "a file")
        return replace(found, dt=table.non_negative("dt")) if "dt" in table else found
    if any(key in table for key in PID_KEYS):
        _only(table, PID_KEYS, "PID gains")
        return read_pid(table)
    _only(table, COEFFICIENT_KEYS, "coefficients")
    return read_coefficients(table, place)


def _only(table: Table, keys: tuple[str, ...], form: str) -> None:
    for key in table.values:
        if key not in (*keys, "delay"):
            raise table.error(key, f"does not go with {form}; remove it")


def _later(found: Description, seconds: float, dt: float) -> Description:
    if isinstance(found, Response):
        turn = np.exp(-2j * np.pi * seconds * found.hertz)
        return replace(found, values=found.values * turn[:, None, None])
    delayed = found.as_system() if isinstance(found, Impulse) else found
    return delayed.later(seconds / dt if delayed.dt else seconds)
