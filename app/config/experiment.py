"""An experiment file, read and checked in full before anything starts."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sparse_ilc.config.axes import Axes, read_axes
from sparse_ilc.config.learning import learning_table, read_learner
from sparse_ilc.config.model import Loop, read_model
from sparse_ilc.config.node import NODE_FILE_KEYS
from sparse_ilc.config.node_selection import select_node
from sparse_ilc.config.service import read_plan
from sparse_ilc.config.table import Table
from sparse_ilc.config.tasks import read_tasks, unknown_move
from sparse_ilc.controller.learning.learner import Learner
from sparse_ilc.controller.service.cycle import Plan
from sparse_ilc.controller.service.records import Task
from sparse_ilc.files.raw import Array
from sparse_ilc.files.signals import read_signal
from sparse_ilc.local_node import LocalNode
from sparse_ilc.model import Model
from sparse_ilc.protocol.addresses import Address, CanAddress
from sparse_ilc.protocol.can_cost import BusTiming

EXPERIMENT_KEYS = (
    *NODE_FILE_KEYS,
    *("trials", "model", "axes", "task", "learning", "service", "rig", "check", "identify", "tune"),
)
ENDLESS = 2**62  # trials, where the user decides when to stop


@dataclass(frozen=True, eq=False)
class LearningProblem:
    """What is to be learned, wherever that happens."""

    file: Table
    model: Model
    loop: Loop  # that the model was made from
    axes: Axes
    tasks: list[Task]
    learner: Learner
    arrays: dict[str, Array]  # what the learner took from other files

    @property
    def settings(self) -> dict[str, Any]:
        """The file's keys, in a form that JSON can hold."""
        values = self.file.values | {"learning": learning_table(self.file).values}
        return {key: _plain(value) for key, value in values.items()}


@dataclass(frozen=True, eq=False)
class Experiment(LearningProblem):
    virtual_time: bool
    plan: Plan
    node: Address | LocalNode  # a running node's address, or a local one to start

    @property
    def trials(self) -> int:
        return sum(task.trials for task in self.plan.tasks)

    @property
    def local(self) -> bool:
        return isinstance(self.node, LocalNode)

    @property
    def loop_cpu(self) -> int | None:
        """That the file gives a local node's loop, if it does."""
        return self.node.settings.cpu if isinstance(self.node, LocalNode) else None

    @property
    def settings(self) -> dict[str, Any]:
        """As they were used."""
        return super().settings | {"trials": self.trials, "virtual_time": self.virtual_time}


def read_experiment(
    file: Table, *, trials: int | None, virtual_time: bool, exact: bool = False
) -> Experiment:
    """`trials`, if given, overrides the file's; `exact` turns compression off."""
    problem = read_problem(file, trials)
    references = np.vstack([task.reference for task in problem.tasks])
    node = select_node(file, references, virtual_time)
    bus = node.timing if isinstance(node, CanAddress) else BusTiming()
    plan = read_plan(file, problem.model, problem.tasks, bus, exact=exact)
    return Experiment(**vars(problem), virtual_time=virtual_time, plan=plan, node=node)


def read_problem(file: Table, trials: int | None = 1, log: Path | None = None) -> LearningProblem:
    """It needs no node. With `trials` None, the file must give their count.

    A file without a move takes the trial's length from the error that is logged in `log`.
    """
    file.allow(EXPERIMENT_KEYS)
    dt = 1 / file.positive("sample_rate")
    matrices, loop = read_model(file, dt)
    feedback = loop.controller
    model = Model.from_state_space(*matrices, dt=dt)
    controller = Model.from_state_space(*feedback, dt=dt) if feedback else None
    axes, learning = read_axes(file, model.inputs, model.outputs), learning_table(file)
    if log and "task" not in file:
        tasks = [unknown_move(learning, read_signal(log, model.outputs, dt), dt, trials or ENDLESS)]
    else:
        tasks = read_tasks(file, learning, axes.outputs, dt, trials)
    learner, from_files = read_learner(file, model, controller, tasks)

    arrays = {f"learning.{name}": array for name, array in from_files.items()}
    for system, parts in (("model", matrices), ("controller", feedback or ())):
        arrays |= {f"{system}.{name}": part for name, part in zip("ABCD", parts, strict=False)}
    for number, task in enumerate(tasks):
        arrays[f"task.{number}.reference"] = task.reference
        arrays |= {f"task.{number}.columns.{k}": v for k, v in (task.columns or {}).items()}
    return LearningProblem(file, model, loop, axes, tasks, learner, arrays)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    is_plain = isinstance(value, int) or (isinstance(value, float) and abs(value) < float("inf"))
    return value if is_plain else str(value)
