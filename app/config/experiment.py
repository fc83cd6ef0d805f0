"""An experiment file, read and checked in full before anything starts."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sparse_ilc.config.axes import Axes, read_axes
from sparse_ilc.config.learning import learning_table, read_learner
from sparse_ilc.config.model import read_model
from sparse_ilc.config.node import NODE_FILE_KEYS, node_table, read_address, read_node
from sparse_ilc.config.table import Table
from sparse_ilc.config.tasks import read_tasks
from sparse_ilc.controller.learning.learner import Learner
from sparse_ilc.controller.node.settings import NodeSettings
from sparse_ilc.controller.service.records import Task
from sparse_ilc.files.raw import Array
from sparse_ilc.model import Model


@dataclass(frozen=True, eq=False)
class Experiment:
    file: Table
    virtual_time: bool
    model: Model
    axes: Axes
    tasks: list[Task]
    learner: Learner
    node: str | NodeSettings  # a running node's address, or a local one to start
    arrays: dict[str, Array]  # what the learner took from other files

    @property
    def trials(self) -> int:
        return sum(task.trials for task in self.tasks)

    @property
    def settings(self) -> dict[str, Any]:
        """The file's keys as they were used, in a form that JSON can hold."""
        used = {**self.file.values, "trials": self.trials, "virtual_time": self.virtual_time}
        return {key: _plain(value) for key, value in used.items()}


def read_experiment(file: Table, *, trials: int | None, virtual_time: bool) -> Experiment:
    """`trials`, if given, overrides the file's."""
    file.allow((*NODE_FILE_KEYS, "trials", "model", "axes", "task", "learning"))
    dt = 1 / file.positive("sample_rate")
    matrices, feedback = read_model(file, dt)
    model = Model.from_state_space(*matrices, dt=dt)
    controller = Model.from_state_space(*feedback, dt=dt) if feedback else None
    tasks = read_tasks(file, learning_table(file), model.outputs, dt, trials)
    learner, from_files = read_learner(file, model, controller, tasks)

    arrays = {f"learning.{name}": array for name, array in from_files.items()}
    for system, parts in (("model", matrices), ("controller", feedback or ())):
        arrays |= {f"{system}.{name}": part for name, part in zip("ABCD", parts, strict=False)}
    for number, task in enumerate(tasks):
        arrays |= {f"task.{number}.columns.{k}": v for k, v in (task.columns or {}).items()}
    node = _read_where_to_run(file, np.vstack([task.reference for task in tasks]), virtual_time)
    axes = read_axes(file, model.inputs, model.outputs)
    return Experiment(file, virtual_time, model, axes, tasks, learner, node, arrays)


def _read_where_to_run(file: Table, reference: Array, virtual_time: bool) -> str | NodeSettings:
    if "address" in node_table(file):
        address = read_address(file)
        if address.endswith("*"):
            raise node_table(file).error("address", "needs a port; give the one the node printed")
        return address
    if "simulator" not in file:
        raise file.error(
            "simulator", "is missing; add a [simulator] table, or a node's address under [node]"
        )
    return read_node(file, virtual_time=virtual_time, reference=reference)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    is_plain = isinstance(value, int) or (isinstance(value, float) and abs(value) < float("inf"))
    return value if is_plain else str(value)
