"""A stored run, opened only to be read: it may be going on, or lie in a read-only folder."""

import json
import sqlite3
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sparse_ilc.commands.output import FILE_NAME
from sparse_ilc.config.axes import Axes, read_axes
from sparse_ilc.config.table import Table
from sparse_ilc.controller.service.schema import APPLICATION_ID, FORMAT_VERSION, array_of
from sparse_ilc.errors import InputError
from sparse_ilc.files.raw import Array


@dataclass(frozen=True, eq=False)
class StoredRun:
    path: Path
    dt: float
    axes: Axes
    references: dict[int, Array]  # by task
    trials: list[dict[str, Any]]  # the rows of that table, with their signals as arrays


def read_run(path: Path) -> StoredRun:
    """`path` is a run's folder, or its file."""
    path = path / FILE_NAME if path.is_dir() else path
    if not path.is_file():
        raise InputError(f"{path} does not exist; name the folder of a run, or its {FILE_NAME}")
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", 30, uri=True)) as store:
            store.row_factory = sqlite3.Row
            _check_format(path, store)
            trials = _rows(store, "trials ORDER BY trial")
            if not trials:
                raise InputError(f"{path} holds no finished trial; go on with it, using --resume")
            tasks = {task["id"]: task["reference"] for task in _rows(store, "tasks")}
            references = {trial["task"]: tasks[trial["task"]] for trial in trials}
            settings = json.loads(_rows(store, "configurations ORDER BY id")[-1]["settings"])
    except InputError:
        raise
    except (sqlite3.Error, ValueError, EOFError, LookupError) as error:
        raise InputError(
            f"cannot read {path} as a run: {error}; name the folder of one, "
            "or mend one that was cut off with `run --resume`"
        ) from None
    file = Table(settings, path)
    axes = read_axes(file, trials[0]["command"].shape[1], trials[0]["error"].shape[1])
    return StoredRun(path, 1 / file.positive("sample_rate"), axes, references, trials)


def _check_format(path: Path, store: sqlite3.Connection) -> None:
    if store.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise InputError(f"{path} is not a run of sparse-ilc; name the folder of one")
    if store.execute("PRAGMA user_version").fetchone()[0] > FORMAT_VERSION:
        raise InputError(f"{path} is from a later release; install that to export it")


def _rows(store: sqlite3.Connection, source: str) -> list[dict[str, Any]]:
    return [
        {
            name: array_of(cell) if isinstance(cell, bytes) else cell
            for name, cell in dict(row).items()
        }
        for row in store.execute(f"SELECT * FROM {source}")
    ]
