"""The [learning] table: the keywords of `Learner`, with file names in place of large arrays."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from sparse_ilc.config.table import Table
from sparse_ilc.controller.learning.methods import METHODS
from sparse_ilc.controller.learning.options import KEYWORDS, LIMITS
from sparse_ilc.controller.service.records import Task
from sparse_ilc.errors import InputError
from sparse_ilc.files.raw import Array
from sparse_ilc.files.signals import read_matrix, read_signal
from sparse_ilc.learner import Learner
from sparse_ilc.model import Model

_FROM_OTHER_TABLES = ("reference", "controller")
_SIGNALS = ("w_e", "w_f", "w_df", *LIMITS)
_MATRICES = ("D", "Q", "L")


def learning_table(file: Table) -> Table:
    keys = [key for key in KEYWORDS if key not in _FROM_OTHER_TABLES]
    table = file.table("learning", ("method", *keys))
    return Table({"method": "auto"} | table.values, file.file, "learning")


def read_learner(
    file: Table, model: Model, controller: Model | None, tasks: Sequence[Task]
) -> tuple[Learner, dict[str, Array]]:
    """The learner for the first task, and the arrays that it got from files."""
    table = learning_table(file)
    from_files = {
        key: table.read(key, partial(_read_array, key=key, model=model))
        for key in (*_SIGNALS, *_MATRICES)
        if isinstance(table.values.get(key), str)
    }
    if "effort_limit" in table and controller is None:
        raise table.error(
            "effort_limit",
            "bounds feedback plus feedforward, so it needs model.controller; "
            "name that, or use command_limit",
        )
    method = table.text("method", f"one of {', '.join(METHODS)}")
    table.flag("debias")
    if "model" not in file and method != "auto" and not table.flag("adapt"):
        raise file.error(
            "model",
            f'is missing, and "{method}" needs one; add a [model] table, or learn without: '
            'with learning.method = "auto", or learning.adapt = true for a method that optimises',
        )
    first, *later = tasks
    options: dict[str, Any] = {
        **table.values,
        **from_files,
        "method": method,
        "controller": controller,
        "reference": first.reference,
        "columns": first.columns,
        "window": first.window,
    }
    where = ""
    try:
        if later:  # a rehearsal: a move that does not fit must not come to light in mid-run
            rehearsal = Learner(model, len(first.reference), **options)
            for number, task in enumerate(later, start=1):
                where = f"with task[{number}]: "
                rehearsal.switch(task.reference, columns=task.columns, window=task.window)
        return Learner(model, len(first.reference), **options), from_files
    except ValueError as error:
        raise InputError(f"{file.file}: [learning] {where}{error}") from None


def _read_array(path: Path, key: str, model: Model) -> Array:
    if key in _MATRICES or path.suffix.lower() == ".npy":
        return read_matrix(path)
    return read_signal(
        path, model.outputs if key in ("w_e", "error_limit") else model.inputs, model.dt
    )
