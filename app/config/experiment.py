"""An experiment file, read and checked in full before anything starts."""

from dataclasses import dataclass
from typing import Any

from sparse_ilc.config import sources
from sparse_ilc.config.learning import read_learner, read_model
from sparse_ilc.config.node import NODE_FILE_KEYS, node_table, read_address, read_node
from sparse_ilc.config.table import Table
from sparse_ilc.controller.learning.learner import Learner
from sparse_ilc.controller.node.settings import NodeSettings
from sparse_ilc.files.raw import Array
from sparse_ilc.model import Model


@dataclass(frozen=True, eq=False)
class Experiment:
    file: Table
    trials: int
    virtual_time: bool
    model: Model
    reference: Array
    learner: Learner
    node: str | NodeSettings  # a running node's address, or a local one to start
    arrays: dict[str, Array]  # what the learner took from other files

    @property
    def settings(self) -> dict[str, Any]:
        """The file's keys as they were used, in a form that JSON can hold."""
        used = {**self.file.values, "trials": self.trials, "virtual_time": self.virtual_time}
        return {key: _plain(value) for key, value in used.items()}


def read_experiment(file: Table, *, trials: int | None, virtual_time: bool) -> Experiment:
    """`trials`, if given, overrides the file's."""
    file.allow((*NODE_FILE_KEYS, "trials", "model", "task", "learning"))
    dt = 1 / file.positive("sample_rate")
    trials_in_file = file.whole("trials", 1, default=trials)
    matrices = read_model(file, dt)
    model = Model.from_state_space(*matrices, dt=dt)
    reference = sources.reference(file.table("task", ("reference",)), model.outputs, dt)
    learner, weights = read_learner(file, model, len(reference))
    arrays = {f"model.{name}": matrix for name, matrix in zip("ABCD", matrices, strict=True)}
    arrays |= {f"learning.{name}": weight for name, weight in weights.items()}
    node = _read_where_to_run(file, reference, virtual_time)
    return Experiment(
        file, trials or trials_in_file, virtual_time, model, reference, learner, node, arrays
    )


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
