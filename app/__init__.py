"""Sparse iterative learning control.

Signals are `(samples, axes)` float arrays in the user's own units. A 1-D input means one axis;
results are never squeezed.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sparse_ilc.controller.learning.certificate import UncertifiedError
    from sparse_ilc.controller.learning.learner import Learner, Update
    from sparse_ilc.model import Model

__all__ = ["Learner", "Model", "UncertifiedError", "Update"]

# Loaded on first use: the node and `--help` import this package too, and need no solver.
_HOMES = {
    "Learner": "sparse_ilc.controller.learning.learner",
    "Model": "sparse_ilc.model",
    "UncertifiedError": "sparse_ilc.controller.learning.certificate",
    "Update": "sparse_ilc.controller.learning.learner",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
