"""The [task] table, or several [[task]] tables: the moves of a run, in order."""

from typing import Any

import numpy as np

from sparse_ilc.config import sources
from sparse_ilc.config.learning import method_of
from sparse_ilc.config.table import Table
from sparse_ilc.controller.axes import Axis
from sparse_ilc.controller.errors import InputError
from sparse_ilc.controller.learning.moves import Move, make_move
from sparse_ilc.controller.service.records import Task
from sparse_ilc.controller.validation import finite_array
from sparse_ilc.files.raw import Array
from sparse_ilc.protocol.wire import MAX_VALUES

_FORMS = ("move", "reference", "samples")
_BOUNDS = ("distance", "velocity", "acceleration")
_MOVE_KEYS = (*_BOUNDS, "jerk", "snap", "scan", "lead_in", "lead_out", "samples")


def read_tasks(
    file: Table, learning: Table, outputs: list[Axis], dt: float, total: int | None
) -> list[Task]:
    """The last task takes the trials that are left of the total; `total` overrides the file's."""
    tables = file.tables("task", (*_FORMS, "trials", "columns"))
    counts = [table.whole("trials", 1) for table in tables[:-1]]
    summed = sum(counts) + tables[-1].whole("trials", 1) if "trials" in tables[-1] else None
    in_file = file.whole("trials", 1, default=summed or total)
    if summed not in (None, in_file):
        raise file.error("trials", f"is {in_file}, but the tasks have {summed}; leave it out")
    if in_file <= sum(counts) and "trials" in file:
        raise file.error("trials", f"leaves none for the last task; raise it above {sum(counts)}")
    left, tasks = total or in_file, []
    for table, count in zip(tables, [*counts, left], strict=True):
        tasks.append(_task(table, learning, outputs, dt, min(count, left)))
        left -= tasks[-1].trials
    return tasks


def unknown_move(
    learning: Table,
    shape: tuple[int, ...],
    dt: float,
    trials: int,
    columns: dict[str, Array] | None = None,
) -> Task:
    """A move whose error has this shape. Only basis functions need to know more about it."""
    if method_of(learning).needs_reference:
        name = learning.values["method"]
        raise learning.error("method", f'"{name}" needs the move; give task.reference or task.move')
    columns = _columns(learning, dt) | (columns or {})
    window = _window(learning, None)
    return Task(np.zeros(shape), trials, columns or None, window, has_reference=False)


def require_playable(file: Table, tasks: list[Task], *, owns_move: bool) -> None:
    """`owns_move` is whether the machine plays a move of its own, and not the task's reference."""
    if owns_move and len(tasks) > 1:
        raise file.error(
            "task", "has several moves, but the machine plays its own; learn each in its own run"
        )
    if not (owns_move or all(task.has_reference for task in tasks)):
        raise file.error(
            "task.samples",
            "is for a machine that plays its own move, and here the node plays it; give "
            "task.reference or task.move",
        )


def _task(table: Table, learning: Table, outputs: list[Axis], dt: float, trials: int) -> Task:
    if not table.values.keys() & set(_FORMS):
        raise table.error(
            "reference",
            "is missing; give the name of a file, in quotes; or task.move; or only task.samples, "
            "if the machine plays its own move",
        )
    if len(forms := [key for key in _FORMS if key in table]) > 1:
        raise table.error(forms[0], f"and {forms[1]} both give the move; keep one of them")
    if "samples" in table:
        if (samples := table.whole("samples", 2)) > (most := MAX_VALUES // len(outputs)):
            raise table.error("samples", f"is {samples}; a trial may have up to {most}")
        return unknown_move(learning, (samples, len(outputs)), dt, trials, _columns(table, dt))
    scan = None
    if "move" in table:
        reference, scan = _generated(table, len(outputs), dt)
    else:
        reference = sources.reference(table, outputs, dt)
    columns = _columns(learning, dt) | _columns(table, dt)
    return Task(reference, trials, columns or None, _window(learning, scan))


def _generated(task: Table, outputs: int, dt: float) -> tuple[Array, Array]:
    """The reference, and the time for which every scanning axis, or else every axis, cruises."""
    table = task.table("move", _MOVE_KEYS)
    for key in _BOUNDS:
        if key not in table:
            raise table.error(key, "is missing; give a number, or one for each axis")
    for key, value in table.values.items():
        if isinstance(value, list) and len(value) != outputs:
            raise table.error(
                key, f"has {len(value)} values; give one number, or a list of {outputs}"
            )
    axes: list[dict[str, Any]] = [
        {key: v[axis] if isinstance(v, list) else v for key, v in table.values.items()}
        for axis in range(outputs)
    ]
    try:
        moves: list[Move] = [make_move(dt, **bounds) for bounds in axes]
    except ValueError as error:
        raise InputError(f"{task.place('move')}: {error}") from None
    samples = max(len(move.reference) for move in moves)
    tracks = [np.pad(m.reference[:, 0], (0, samples - len(m.reference)), "edge") for m in moves]
    moving = [axis for axis in range(outputs) if tracks[axis].any()]
    scanning = [axis for axis in moving if axes[axis].get("scan")] or moving or [0]
    starts, stops = zip(*(moves[axis].window for axis in scanning), strict=True)
    return np.column_stack(tracks), np.array([max(starts), min(stops)])


def _columns(owner: Table, dt: float) -> dict[str, Array]:
    table = owner.table("columns", None)
    return {name: sources.signal(table, name, 1, dt) for name in table.values}


def _window(learning: Table, scan: Array | None) -> Array | None:
    if "window" not in learning:
        return None
    if learning.values["window"] != "scan":
        try:
            return finite_array(learning.values["window"], "window")
        except ValueError:
            raise learning.error("window", 'must be [start, stop] in seconds, or "scan"') from None
    if scan is None or scan[0] >= scan[1]:
        raise learning.error(
            "window", '"scan" needs a task.move with a constant velocity; give [start, stop]'
        )
    return scan
