"""The [model] table: what the learner believes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparse_ilc.config.sources import check_fit, described
from sparse_ilc.config.table import Table
from sparse_ilc.config.unknown_model import machine_shape
from sparse_ilc.controller.lti.closed_loop import Matrices
from sparse_ilc.controller.lti.state_space import static_gain
from sparse_ilc.errors import InputError
from sparse_ilc.files.frequency import Response
from sparse_ilc.files.systems import about
from sparse_ilc.model import FEEDFORWARD, instability, loop_of, sampled_controller, sampled_plant


@dataclass(frozen=True, eq=False)
class Loop:
    """Sampled. Without a controller, the plant is J itself."""

    plant: Matrices
    controller: Matrices | None
    feedforward: str

    @cached_property
    def j(self) -> Matrices:
        if self.controller:
            return loop_of(self.plant, self.controller, self.feedforward)
        none = static_gain(np.zeros_like(self.plant[3].T), 0.0)
        return loop_of(self.plant, none.matrices, "input")


class UnstableModelError(InputError):
    def __init__(self, message: str, loop: Loop) -> None:
        super().__init__(message)
        self.loop = loop


def model_table(file: Table) -> Table:
    return file.table("model", ("plant", "controller", "feedforward", "gain"))


def read_model(file: Table, dt: float) -> tuple[Matrices, Loop]:
    """J, which is `gain` times the closed loop; and that loop. Without a model, both are zero."""
    if "model" not in file:
        loop = Loop(static_gain(np.zeros(machine_shape(file, dt)), dt).matrices, None, "input")
        return loop.j, loop
    table = model_table(file)
    loop = read_loop(table, dt, table.choice("feedforward", FEEDFORWARD))
    with about(file.place("model")):
        a, b, c, d = loop.j
        complaint = instability(loop.j)
    if complaint:
        raise UnstableModelError(f"{file.place('model')} {complaint}", loop)
    if loop.feedforward == "reference" and "effort_limit" in file.table("learning", None):
        raise file.error(
            "learning.effort_limit",
            'needs model.feedforward = "input"; use command_limit and rate_limit in its place',
        )
    gain = table.positive("gain", 1.0)
    return (a, b, gain * c, gain * d), loop


def read_loop(table: Table, dt: float, feedforward: str) -> Loop:
    """The `plant` and `controller` of a table, sampled in the learner's way."""
    plant, controller = read_plant(table, "plant", dt), None
    if "controller" in table:
        found = described(table, "controller", dt)
        with about(table.place("controller")):
            controller = sampled_controller(found, dt)
        check_fit(table, plant[3].shape, controller[3].shape)
    return Loop(plant, controller, feedforward)


def read_plant(table: Table, key: str, dt: float) -> Matrices:
    found, order = described(table, key, dt), None
    if isinstance(found, Response) and isinstance(table.values[key], dict):
        own = table.table(key, None)
        order = own.whole("order", 1) if "order" in own else None
    with about(table.place(key)):
        return sampled_plant(found, dt, order)
