"""Sampled signals from users' files."""

import re
from pathlib import Path

import numpy as np

from sparse_ilc.errors import InputError
from sparse_ilc.files.delimited import Columns, read_columns
from sparse_ilc.files.raw import Array, read_numpy, real_numbers

_TEXT = (".csv", ".tsv", ".txt")
_TIME = re.compile(r"(?:t|time|times|timestamp|seconds)(?![a-z0-9])", re.I)
_COUNTER = re.compile(r"k|n|index|sample|samples|", re.I)  # pandas leaves its index unnamed
_TIME_UNITS = {"ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6}
_TIME_SLACK = 0.4  # of a sample: times are often printed with few digits


def read_signal(path: Path, axes: int, dt: float) -> Array:
    """`(samples, axes)`. A text file may have one more column, of times that agree with `dt`."""
    if path.suffix.lower() == ".npy":
        values = np.atleast_1d(_read_array(path))
    elif path.suffix.lower() in _TEXT:
        values = _without_time(path, read_columns(path), axes, dt)
    else:
        raise _unknown_kind(path)
    if axes == 1 and values.shape in ((values.size,), (1, values.size)):
        values = values.reshape(-1, 1)
    if values.shape[1:] != (axes,) or not values.size:
        raise InputError(
            f"{path} holds values of shape {values.shape}; give one row for each sample, "
            f"and one column for each of the {axes} axes"
        )
    return values


def read_matrix(path: Path) -> Array:
    """Numbers that are no signal in time: every column of a text file counts."""
    if path.suffix.lower() in _TEXT:
        return read_columns(path).values
    if path.suffix.lower() != ".npy":
        raise _unknown_kind(path)
    return _read_array(path)


def _unknown_kind(path: Path) -> InputError:
    return InputError(f"{path} is not a .csv, .tsv, .txt or .npy file; save it as one")


def _read_array(path: Path) -> Array:
    """The array of an .npy file, in whatever shape it has."""
    arrays = list(read_numpy(path).values())
    if len(arrays) != 1:
        raise InputError(f"{path} holds {len(arrays)} arrays; save one, with numpy.save")
    return real_numbers(arrays[0], str(path))


def _without_time(path: Path, columns: Columns, axes: int, dt: float) -> Array:
    values = columns.values
    named = [index for index, labels in enumerate(columns.labels) if any(map(_TIME.match, labels))]
    if not named and values.shape[1] != axes + 1:
        return values
    column = named[0] if named else 0
    times, unit = values[:, column], _seconds_per_unit(columns.labels[column], dt)
    expected = times[0] + np.arange(len(times)) * dt / unit
    off = np.flatnonzero(np.abs(times - expected) > _TIME_SLACK * dt / unit)
    if len(off):
        raise InputError(
            f"{path}, line {columns.lines[off[0]]}: column {column + 1} is read as time, and holds "
            f"{times[off[0]]:g} where {1 / dt:g} Hz needs {expected[off[0]]:g}; resample the "
            "signal, correct sample_rate, or remove the column"
        )
    return np.delete(values, column, axis=1)


def _seconds_per_unit(labels: list[str], dt: float) -> float:
    if labels and _COUNTER.fullmatch(labels[0]):
        return dt
    words = re.findall(r"[^\W_]+", " ".join(labels).lower())
    return next((_TIME_UNITS[word] for word in words if word in _TIME_UNITS), 1.0)
