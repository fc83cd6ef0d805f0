"""What a NumPy or MATLAB file holds, by name."""

from typing import Any

import numpy as np

Variables = dict[str, Any]


def is_numeric(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "biufc"


def with_prefix(variables: Variables, prefix: str) -> Variables:
    """The variables whose names begin with `prefix`, without it, as written and in lower case."""
    rests = {name[len(prefix) :]: v for name, v in variables.items() if name.startswith(prefix)}
    return {name.lower(): value for name, value in rests.items()} | rests
