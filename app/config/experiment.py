"""An experiment, read and checked in full before anything starts."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date, time
from functools import partial
from typing import Any

import numpy as np

from sparse_ilc.config import sources
from sparse_ilc.config.axes import read_axes
from sparse_ilc.config.learning import keyword_warnings, learning_table, read_learner
from sparse_ilc.config.model import read_model
from sparse_ilc.config.node import NODE_FILE_KEYS
from sparse_ilc.config.node_selection import function_node, select_node
from sparse_ilc.config.service import read_plan
from sparse_ilc.config.table import Table
from sparse_ilc.config.tasks import read_tasks, require_playable, unknown_move
from sparse_ilc.controller.axes import Axes
from sparse_ilc.controller.identification.measured_fit import MeasuredFit
from sparse_ilc.controller.learning.engine import LearningEngine
from sparse_ilc.controller.learning.model import LinearModel
from sparse_ilc.controller.lti.closed_loop import Loop
from sparse_ilc.controller.progress import working_on
from sparse_ilc.controller.service.plan import Plan
from sparse_ilc.controller.service.records import Task
from sparse_ilc.controller.validation import Array
from sparse_ilc.drivers.function import FunctionDriver, Play
from sparse_ilc.local_node import LocalNode
from sparse_ilc.model import Model, from_system
from sparse_ilc.protocol.addresses import Address, CanAddress

EXPERIMENT_KEYS = (
    *NODE_FILE_KEYS,
    *("trials", "model", "axes", "task", "learning", "service", "rig", "check", "identify", "tune"),
)
ENDLESS = 2**62  # trials, where the user decides when to stop

LogReader = Callable[[int, float], Array]  # from the number of outputs and dt to a logged error


@dataclass(frozen=True, eq=False)
class LearningProblem:
    """What is to be learned, wherever that happens."""

    file: Table
    model: Model
    controller: LinearModel | None
    loop: Loop  # that the model was made from
    axes: Axes
    plan: Plan
    engine: LearningEngine
    arrays: dict[str, Array]  # what the learner took from other files
    warnings: list[str]
    fitted: MeasuredFit | None  # if model.plant is a frequency response

    @property
    def tasks(self) -> list[Task]:
        return self.plan.tasks

    @property
    def owns_move(self) -> bool:
        """Whether the machine is known to play a move of its own."""
        return "task" in self.file and not self.tasks[0].has_reference

    @property
    def settings(self) -> dict[str, Any]:
        """The file's keys, in a form that JSON can hold."""
        values = self.file.values | {"learning": learning_table(self.file).values}
        return {key: plain_value(value) for key, value in values.items()}


@dataclass(frozen=True, eq=False)
class Experiment(LearningProblem):
    virtual_time: bool
    node: Address | LocalNode  # a running node's address, or a local one to start

    @property
    def trials(self) -> int:
        return sum(task.trials for task in self.tasks)

    @property
    def local(self) -> bool:
        return isinstance(self.node, LocalNode)

    @property
    def owns_move(self) -> bool:
        return (
            self.node.settings.owns_move if isinstance(self.node, LocalNode) else super().owns_move
        )

    @property
    def loop_cpu(self) -> int | None:
        """The CPU that the file gives to a local node's loop, if it gives one."""
        return self.node.settings.cpu if isinstance(self.node, LocalNode) else None

    @property
    def settings(self) -> dict[str, Any]:
        """As they were used."""
        return super().settings | {"trials": self.trials, "virtual_time": self.virtual_time}


@working_on("reading the experiment")
def read_experiment(
    file: Table,
    *,
    trials: int | None,
    virtual_time: bool,
    exact: bool = False,
    play: Play | None = None,
) -> Experiment:
    """`trials`, if given, overrides the file's; `exact` turns compression off.

    `play` is a function that stands for the machine.
    """
    problem = read_problem(file, trials, exact=exact)
    node: Address | LocalNode
    if play is not None:
        driver = FunctionDriver(play, problem.model.inputs, problem.model.outputs)
        node = function_node(file, driver, virtual_time)
    else:
        references = np.vstack([task.reference for task in problem.tasks])
        node = select_node(file, references, virtual_time)
    if isinstance(node, LocalNode):
        require_playable(file, problem.tasks, owns_move=node.settings.owns_move)
    if isinstance(node, CanAddress):
        problem = replace(problem, plan=replace(problem.plan, bus=node.timing))
    return Experiment(**vars(problem), virtual_time=virtual_time, node=node)


@working_on("reading the experiment")
def read_problem(
    file: Table, trials: int | None = 1, log: LogReader | None = None, *, exact: bool = False
) -> LearningProblem:
    """It needs no node. With `trials` None, the file must give their count.

    A file without a move takes the trial's length from the error that `log` reads.
    """
    file.allow(EXPERIMENT_KEYS)
    dt = 1 / file.positive("sample_rate")
    j, loop, fitted = read_model(file, dt)
    model, controller = from_system(j), from_system(loop.controller) if loop.controller else None
    axes, learning = read_axes(file, model.inputs, model.outputs), learning_table(file)
    if log and "task" not in file:
        shape = log(model.outputs, dt).shape
        tasks = [unknown_move(learning, shape, dt, trials or file.whole("trials", 1))]
    else:
        tasks = read_tasks(file, learning, axes.outputs, dt, trials)
    engine, from_files = read_learner(file, model, controller, tasks)

    arrays = {f"learning.{name}": array for name, array in from_files.items()}
    for name, system in (("model", j), ("controller", loop.controller)):
        if system:
            arrays |= {f"{name}.{k}": v for k, v in zip("ABCD", system.matrices, strict=True)}
    for number, task in enumerate(tasks):
        arrays[f"task.{number}.reference"] = task.reference
        arrays |= {f"task.{number}.columns.{k}": v for k, v in (task.columns or {}).items()}
    plan, warnings = read_plan(file, model, tasks, exact=exact), keyword_warnings(file)
    warnings += [f"model.plant: {text}." for text in (fitted.warnings if fitted else ())]
    return LearningProblem(
        file, model, controller, loop, axes, plan, engine, arrays, warnings, fitted
    )


def logged_error(file: Table) -> LogReader | None:
    """Of check.error, if the file has one."""
    table = file.table("check", None)
    return partial(sources.signal, table, "error") if "error" in table else None


def plain_value(value: Any) -> Any:
    """For JSON. An object that stands for a file is only named: a run stores its numbers apart."""
    if isinstance(value, dict):
        return {key: plain_value(item) for key, item in value.items()}
    if isinstance(value, list):
        return [plain_value(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if isinstance(value, str | int | float):
        return value
    if isinstance(value, date | time):
        return str(value)
    return "<array>" if isinstance(value, np.ndarray) else "<Python object>"
