"""Sampled signals from users' files."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sparse_ilc.controller.axes import Axis
from sparse_ilc.controller.errors import InputError
from sparse_ilc.files.columns import Columns
from sparse_ilc.files.raw import Array, choose_name, located, real_numbers
from sparse_ilc.files.readers import read_file
from sparse_ilc.files.times import check_stated_rate, check_times, is_counter, is_time
from sparse_ilc.files.units import check_unit
from sparse_ilc.files.variables import Variables, is_numeric, with_prefix


def read_signal(path: Path, axes: int, dt: float, named: Sequence[Axis] = ()) -> Array:
    """`(samples, axes)`. Any times and units in the file must agree with `dt` and `named`.

    `log.csv:ex,ey` takes the columns or variables of those names.
    """
    path, selection = located(path)
    contents, selection = read_file(path, selection)
    if isinstance(contents, Columns):
        table = _from_table(path, contents, selection, axes, dt)
        table = table if selection else _in_axis_order(table, named)
        for labels, axis in zip(table.labels, named, strict=False):
            check_unit(path, labels, axis.unit)
        values = table.values
    else:
        values = _from_variables(path, contents, selection, axes, dt)
    if values.shape[1:] != (axes,) or not values.size:
        raise InputError(
            f"{path} holds values of shape {values.shape}; give one row for each sample, "
            f"and one column for each of the {axes} axes"
        )
    return values


def read_matrix(path: Path) -> Array:
    """An array that is not a time signal, so no column of a table is read as time."""
    path, selection = located(path)
    contents, selection = read_file(path, selection)
    if isinstance(contents, Columns):
        values = contents.values
        return values[:, _selected_columns(path, contents, selection)] if selection else values
    arrays = _arrays(path, contents)
    name = choose_name(path, arrays, selection, "array")
    return real_numbers(arrays[name], f"{path}: {name}")


def _from_table(path: Path, table: Columns, selection: str | None, axes: int, dt: float) -> Columns:
    """The columns that hold the signal."""
    if not selection and not table.labels[0] and _is_transposed(table.values, axes):
        return Columns(_drop_time_column(str(path), table.values.T, axes, dt), [], [])
    indices = list(range(len(table.labels)))
    kept = _selected_columns(path, table, selection) if selection else []
    time_columns = [i for i in indices if is_time(table.labels[i]) and i not in kept][:1]
    if not kept and len(indices) > axes + len(time_columns):
        unnamed_time = not time_columns and len(indices) == axes + 1
        time_columns += [0] if unnamed_time or is_counter(table.labels[0]) else []
    for i in time_columns:
        column = f"column {i + 1}"
        check_times(table.values[:, i], table.labels[i], dt, str(path), column, table.lines)
    kept = kept or [i for i in indices if i not in time_columns]
    if not kept:
        raise InputError(f"{path} holds only times; add one column for each of the {axes} axes")
    if len(kept) > axes and not selection and table.labels[0]:
        names = [_name(table.labels[i]) for i in kept]
        raise InputError(
            f"{path} has the columns {', '.join(names[:12])}; give one column for each of the "
            f'{axes} axes, or name them, as in "{path.name}:{",".join(names[-axes:])}"'
        )
    return Columns(table.values[:, kept].copy(), [table.labels[i] for i in kept], table.lines)


def _in_axis_order(table: Columns, axes: Sequence[Axis]) -> Columns:
    """Puts the columns in the order of the axes, if they have the axes' names."""
    own = [_name(labels).lower() for labels in table.labels]
    wanted = [axis.name.lower() for axis in axes]
    if len(set(own)) < 2 or sorted(set(own)) != sorted(wanted) or len(own) != len(wanted):
        return table
    order = [own.index(name) for name in wanted]
    return Columns(table.values[:, order].copy(), [table.labels[i] for i in order], table.lines)


def _name(labels: list[str]) -> str:
    return re.sub(r"\s*[\[(].*[\])]$", "", labels[0]) if labels else ""


def _selected_columns(path: Path, table: Columns, selection: str) -> list[int]:
    """A column is named with or without its unit."""
    names, below = ([_name(labels[row:]) for labels in table.labels] for row in (0, 1))
    asked = {_name([part]).lower() for part in _parts(selection)}
    if asked - set(map(str.lower, names)) and asked <= set(map(str.lower, below)):
        names = below  # the row above was a title, as wide as the header
    if not any(names):
        raise InputError(
            f"{path} has no header to name its columns; add one, or leave the name out"
        )
    found = [choose_name(path, names, _name([part]), "column") for part in _parts(selection)]
    if twice := [name for name in found if names.count(name) > 1]:
        raise InputError(f"{path} has two columns named {twice[0]}; rename one")
    return [names.index(name) for name in found]


def _parts(selection: str) -> list[str]:
    return [part.strip() for part in selection.split(",")]


def _arrays(path: Path, variables: Variables) -> Variables:
    arrays = {name: value for name, value in variables.items() if is_numeric(value) and value.size}
    if not arrays:
        raise InputError(
            f"{path} holds no array of numbers; save one (for a timeseries, save its Data)"
        )
    return arrays


def _from_variables(
    path: Path, variables: Variables, selection: str | None, axes: int, dt: float
) -> Array:
    arrays = _arrays(path, variables)
    long = [name for name, value in arrays.items() if value.size > 1] or list(arrays)
    if selection:
        names = [choose_name(path, arrays, part, "array") for part in _parts(selection)]
    else:
        signals = [name for name in long if not is_time([name.rpartition(".")[2]])]
        names = [choose_name(path, signals or long, None, "array")]
    parts = [
        _one_row_per_sample(real_numbers(arrays[name], f"{path}: {name}"), axes) for name in names
    ]
    if len(parts) > 1 and len({part.shape for part in parts}) > 1:
        raise InputError(f"{path}: {' and '.join(names)} differ in length; cut them to the trial")
    values = np.hstack(parts)
    scopes = ["", *(names[0][: dot.end()] for dot in re.finditer(r"\.", names[0]))]
    for scope in scopes:
        check_stated_rate(str(path), with_prefix(arrays, scope), dt)
    for name in long:
        scope, dot, leaf = name.rpartition(".")
        belongs = scope + dot in scopes and name not in names and arrays[name].size == len(values)
        if belongs and is_time([leaf]):
            times = real_numbers(arrays[name], f"{path}: {name}").ravel()
            check_times(times, [leaf], dt, str(path), name, None)
    return _drop_time_column(str(path), values, axes, dt)


def _one_row_per_sample(values: Array, axes: int) -> Array:
    """Gives each sample a row. Simulink logs a vector as (axes, 1, samples)."""
    values = np.atleast_2d(values.squeeze() if values.ndim > 2 else values)
    is_vector = values.ndim == 2 and len(values) == 1 and values.size != axes
    return values.T if is_vector or _is_transposed(values, axes) else values


def _is_transposed(values: Array, axes: int) -> bool:
    fit = [size in (axes, axes + 1) for size in values.shape]
    return fit == [True, False] or (axes == 1 and values.shape[:-1] == (1,))


def _drop_time_column(source: str, values: Array, axes: int, dt: float) -> Array:
    if values.shape[1:] == (axes + 1,):
        check_times(values[:, 0], [], dt, source, f"the first of {axes + 1} signals", None)
        values = values[:, 1:]
    return values.copy(order="C")
