"""What a NumPy or MATLAB file holds, by name."""

from pathlib import Path
from typing import Any

import numpy as np

from sparse_ilc.files.matlab.container import read_matlab
from sparse_ilc.files.raw import read_numpy

Variables = dict[str, Any]


def read_variables(path: Path) -> Variables:
    return read_matlab(path) if path.suffix.lower() == ".mat" else read_numpy(path)


def is_numeric(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "biufc"


def beside(variables: Variables, prefix: str) -> Variables:
    """Those that begin with `prefix`, by the rest of their names in lower case."""
    rests = {name[len(prefix) :]: v for name, v in variables.items() if name.startswith(prefix)}
    return {name.lower(): value for name, value in rests.items()} | rests
