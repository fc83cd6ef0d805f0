"""The [model] table: the learner's model of the machine."""

from dataclasses import replace

import numpy as np

from sparse_ilc.config.sources import check_controller_shape, described
from sparse_ilc.config.table import Table
from sparse_ilc.config.unknown_model import machine_shape
from sparse_ilc.controller.errors import InputError
from sparse_ilc.controller.lti.c2d import c2d
from sparse_ilc.controller.lti.closed_loop import FEEDFORWARD, Loop, instability
from sparse_ilc.controller.lti.frd import FRD
from sparse_ilc.controller.lti.state_space import StateSpace, static_gain
from sparse_ilc.files.context import about
from sparse_ilc.model import MeasuredModel, sampled_plant


class UnstableModelError(InputError):
    def __init__(self, message: str, loop: Loop | None = None) -> None:
        super().__init__(message)
        self.loop = loop  # optional, or the error could not be unpickled


def model_table(file: Table) -> Table:
    return file.table("model", ("plant", "controller", "feedforward", "gain"))


def read_model(file: Table, dt: float) -> tuple[StateSpace, Loop]:
    """J, which includes `gain`, and the loop that it comes from. Both are zero without a model."""
    if "model" not in file:
        loop = Loop(static_gain(np.zeros(machine_shape(file, dt)), dt), None, "input")
        return loop.j, loop
    table = model_table(file)
    loop = read_loop(table, dt, table.choice("feedforward", FEEDFORWARD))
    with about(file.place("model")):
        complaint = instability(loop.j)
    if complaint:
        raise UnstableModelError(f"{file.place('model')} {complaint}", loop)
    if loop.feedforward == "reference" and "effort_limit" in file.table("learning", None):
        raise file.error(
            "learning.effort_limit",
            'needs model.feedforward = "input"; use command_limit and rate_limit in its place',
        )
    gain = table.positive("gain", 1.0)
    return replace(loop.j, c=gain * loop.j.c, d=gain * loop.j.d), loop


def read_loop(table: Table, dt: float, feedforward: str) -> Loop:
    """The `plant` and `controller` of a table, discretised with the learner's `c2d`."""
    plant, controller = read_plant(table, "plant", dt), None
    if "controller" in table:
        if isinstance(table.values["plant"], MeasuredModel):
            raise table.error(
                "controller",
                "would close the loop again, because this plant is a J that already includes the "
                "feedback; remove the controller",
            )
        given = described(table, "controller", dt)
        with about(table.place("controller")):
            controller = c2d(given, dt, "tustin")
        check_controller_shape(table, plant, controller)
    return Loop(plant, controller, feedforward)


def read_plant(table: Table, key: str, dt: float) -> StateSpace:
    given, order = described(table, key, dt), None
    if isinstance(given, FRD) and isinstance(table.values[key], dict):
        own = table.table(key, None)
        order = own.whole("order", 1) if "order" in own else None
    with about(table.place(key)):
        return sampled_plant(given, dt, order)
