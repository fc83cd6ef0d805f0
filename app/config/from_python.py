"""An experiment as a Python caller gives it: a path, or a dict with the keys of the file.

The dict is brought into the form that TOML would give, and is never changed. Where the file would
name another file, an array or a linear system stays as it is, for the reader of that key.
"""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sparse_ilc.config.table import Table
from sparse_ilc.controller.errors import InputError
from sparse_ilc.controller.learning.methods import LIMITS
from sparse_ilc.controller.learning.model import LinearModel
from sparse_ilc.controller.learning.moves import Move
from sparse_ilc.controller.validation import real_array
from sparse_ilc.protocol.wire import MAX_AXES

ExperimentSource = str | os.PathLike[str] | Mapping[str, Any]

NAME = Path("experiment")  # in messages, and of a run's folder; paths are relative to the cwd
LEARNING_ARRAYS = ("w_e", "w_f", "w_df", *LIMITS, "D", "Q", "L")
_SYSTEMS = ("plant", "controller", "closed_loop", "file")
_SIGNALS = ("reference", "error")


def experiment_table(experiment: ExperimentSource) -> Table:
    if isinstance(experiment, Mapping):
        return Table(_converted(experiment, ()), NAME)
    if isinstance(experiment, str | os.PathLike):
        return Table.load(Path(experiment))
    raise TypeError(
        f"experiment must be the path of a TOML file, or a dict with that file's keys, "
        f"not {type(experiment).__name__}"
    )


def _converted(value: Any, keys: tuple[str, ...]) -> Any:
    if isinstance(value, Mapping):  # None stands for a key that is left out
        return {str(k): _converted(v, (*keys, str(k))) for k, v in value.items() if v is not None}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Move) and keys[-1] == "reference":
        value = value.reference
    if hint := _hint(value, keys):
        raise InputError(f"{NAME}: {'.'.join(keys)} is of type {type(value).__name__}; {hint}")
    is_signal = keys[-1] in _SIGNALS or keys[-2:-1] == ("columns",)
    stands_for_file = is_signal or keys[-1] in _SYSTEMS
    is_sequence = isinstance(value, list | tuple | range)
    if is_sequence and not stands_for_file:
        return [_listed(_converted(item, keys)) for item in value]
    if not (is_sequence or hasattr(value, "__array__") or hasattr(value, "toarray")):
        return value
    array = _numbers(value, keys)
    is_large = array.size > MAX_AXES and keys[-1] in LEARNING_ARRAYS
    return array if stands_for_file or is_large else array.tolist()


def _hint(value: Any, keys: tuple[str, ...]) -> str | None:
    """For mistakes that only Python can make, and that the file's messages would not explain."""
    if isinstance(value, Move):
        return 'give it as "task": {"reference": move}'
    if (
        keys[-1] in _SYSTEMS
        and isinstance(value, tuple)
        and not np.isscalar(value[:1] and value[0])
    ):
        return 'give coefficients as {"num": …, "den": …}, or matrices as a Model'
    if keys[-1] in _SYSTEMS and isinstance(getattr(value, "model", None), LinearModel):
        return "give its .model"
    if keys in (("model",), ("simulator",)):
        return 'give a dict, such as {"plant": …, "controller": …}'
    if callable(value) and (keys[-1] in _SIGNALS or keys[-2:-1] == ("columns",)):
        return "give an array with a row for each sample, or the name of a file"
    return None


def _numbers(value: Any, keys: tuple[str, ...]) -> Any:
    """A copy. An array of integers or of text keeps its type, as for `node_ids` or names."""
    kind = getattr(getattr(value, "dtype", None), "kind", "f")
    if kind in "iuU" and not (np.ma.is_masked(value) or hasattr(value, "toarray")):
        return np.array(value)
    try:
        return real_array(value, ".".join(keys))
    except ValueError as error:
        raise InputError(f"{NAME}: {error}") from None


def _listed(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else value
