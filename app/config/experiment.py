"""An experiment file, read and checked in full before anything starts."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sparse_ilc.config.axes import Axes, read_axes
from sparse_ilc.config.learning import learning_table, read_learner
from sparse_ilc.config.link import LEARNER_LINK_KEYS, learners_address, node_table
from sparse_ilc.config.model import read_model
from sparse_ilc.config.node import NODE_FILE_KEYS, read_node
from sparse_ilc.config.service import read_plan
from sparse_ilc.config.table import Table
from sparse_ilc.config.tasks import read_tasks
from sparse_ilc.controller.learning.learner import Learner
from sparse_ilc.controller.service.cycle import Plan
from sparse_ilc.files.raw import Array
from sparse_ilc.local_node import LocalNode
from sparse_ilc.model import Model
from sparse_ilc.protocol.addresses import Address, CanAddress
from sparse_ilc.protocol.can_cost import BusTiming


@dataclass(frozen=True, eq=False)
class Experiment:
    file: Table
    virtual_time: bool
    model: Model
    axes: Axes
    plan: Plan
    learner: Learner
    node: Address | LocalNode  # a running node's address, or a local one to start
    arrays: dict[str, Array]  # what the learner took from other files

    @property
    def trials(self) -> int:
        return sum(task.trials for task in self.plan.tasks)

    @property
    def local(self) -> bool:
        return isinstance(self.node, LocalNode)

    @property
    def settings(self) -> dict[str, Any]:
        """The file's keys as they were used, in a form that JSON can hold."""
        used = {**self.file.values, "trials": self.trials, "virtual_time": self.virtual_time}
        return {key: _plain(value) for key, value in used.items()}


def read_experiment(
    file: Table, *, trials: int | None, virtual_time: bool, exact: bool = False
) -> Experiment:
    """`trials`, if given, overrides the file's; `exact` turns compression off."""
    file.allow((*NODE_FILE_KEYS, "trials", "model", "axes", "task", "learning", "service"))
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
        arrays[f"task.{number}.reference"] = task.reference
        arrays |= {f"task.{number}.columns.{k}": v for k, v in (task.columns or {}).items()}
    node = _read_where_to_run(file, np.vstack([task.reference for task in tasks]), virtual_time)
    axes = read_axes(file, model.inputs, model.outputs)
    bus = node.timing if isinstance(node, CanAddress) else BusTiming()
    plan = read_plan(file, model, tasks, bus, exact=exact)
    return Experiment(file, virtual_time, model, axes, plan, learner, node, arrays)


def _read_where_to_run(file: Table, reference: Array, virtual_time: bool) -> Address | LocalNode:
    if "address" in node_table(file):
        return learners_address(file)
    if "simulator" not in file:
        raise file.error(
            "simulator", "is missing; add a [simulator] table, or a node's address under [node]"
        )
    link = file.table("link", LEARNER_LINK_KEYS)
    if link.values.get("local", "zmq") not in ("zmq", "can"):
        raise link.error("local", 'must be "zmq" or "can"')
    settings = read_node(file, virtual_time=virtual_time, reference=reference)
    return LocalNode(settings, on_can=link.values.get("local") == "can")


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    is_plain = isinstance(value, int) or (isinstance(value, float) and abs(value) < float("inf"))
    return value if is_plain else str(value)
