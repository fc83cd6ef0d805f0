"""The [learning] table: the keywords of `Learner`, with file names in place of large arrays."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sparse_ilc.config.from_python import LEARNING_ARRAYS
from sparse_ilc.config.table import Table
from sparse_ilc.controller.errors import InputError
from sparse_ilc.controller.learning.engine import LearningEngine
from sparse_ilc.controller.learning.methods import DEFAULT_METHOD, METHODS, MethodSpec
from sparse_ilc.controller.learning.model import LinearModel
from sparse_ilc.controller.learning.options import KEYWORDS, ignored_keywords
from sparse_ilc.controller.progress import working_on
from sparse_ilc.controller.service.compression import message_bytes
from sparse_ilc.controller.service.records import Task
from sparse_ilc.controller.validation import Array, choice
from sparse_ilc.files.signals import read_matrix, read_signal

_FROM_OTHER_TABLES = ("reference", "controller")
_MATRICES = ("D", "Q", "L")


def learning_table(file: Table) -> Table:
    keys = [key for key in KEYWORDS if key not in _FROM_OTHER_TABLES]
    table = file.table("learning", ("method", *keys))
    return Table({"method": DEFAULT_METHOD} | table.values, file.file, "learning")


def method_of(learning: Table) -> MethodSpec:
    name = learning.text("method", f"one of {', '.join(METHODS)}")
    try:
        return METHODS[choice(name, "method", METHODS)]
    except ValueError as error:
        raise InputError(f"{learning.file}: [learning] {error}") from None


def keyword_warnings(file: Table) -> list[str]:
    options = dict(learning_table(file).values)
    return [f"[learning] {text}." for text in ignored_keywords(options.pop("method"), options)]


@working_on("setting up the learner")
def read_learner(
    file: Table, model: LinearModel, controller: LinearModel | None, tasks: Sequence[Task]
) -> tuple[LearningEngine, dict[str, Array]]:
    """The learner for the first task, and the arrays that the table's own text does not hold."""
    table = learning_table(file)
    arrays = {
        key: table.read(key, partial(_read_array, key=key, model=model))
        if isinstance(value, str)
        else value
        for key, value in table.values.items()
        if key in LEARNING_ARRAYS and isinstance(value, str | np.ndarray)
    }
    if "effort_limit" in table and controller is None:
        raise table.error(
            "effort_limit",
            "bounds feedback plus feedforward, so it needs model.controller; "
            "name that, or use command_limit",
        )
    first, *later = tasks
    options: dict[str, Any] = {
        **table.values,
        **arrays,
        "controller": controller,
        "reference": first.reference,
        "columns": first.columns,
        "window": first.window,
    }
    adapts, method = method_of(table).always_adapts or table.flag("adapt"), options.pop("method")
    table.flag("debias")
    if "model" not in file and not adapts:
        raise file.error(
            "model",
            f'is missing, and "{method}" needs one; add a [model] table, or learn without a model: '
            'with learning.method = "auto", or learning.adapt = true for a method that optimises',
        )
    build = partial(LearningEngine, model, len(first.reference), method, options, message_bytes)
    where = ""
    try:
        if later:  # a move that does not fit must not come to light in the middle of the run
            probe = build()
            for number, task in enumerate(later, start=1):
                where = f"with task[{number}]: "
                probe.switch(task.reference, task.columns, task.window)
        return build(), arrays
    except ValueError as error:
        raise InputError(f"{file.file}: [learning] {where}{error}") from None


def _read_array(path: Path, key: str, model: LinearModel) -> Array:
    if key in _MATRICES or path.suffix.lower() == ".npy":
        return read_matrix(path)
    return read_signal(
        path, model.outputs if key in ("w_e", "error_limit") else model.inputs, model.dt
    )
