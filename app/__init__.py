"""Sparse iterative learning control.

Signals are `(samples, axes)` float arrays in the user's own units. A 1-D input means one axis;
results are never squeezed.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sparse_ilc.controller.analysis.error_split import ErrorSplit, split_errors
    from sparse_ilc.controller.analysis.linear_laws import (
        Convergence,
        LimitSpectrum,
        convergence,
        limit_spectrum,
    )
    from sparse_ilc.controller.learning.certificate import InfeasibleError, UncertifiedError
    from sparse_ilc.controller.learning.moves import Move, make_move
    from sparse_ilc.controller.learning.update import Term, Update
    from sparse_ilc.learner import Learner
    from sparse_ilc.model import Model

__all__ = [
    "Convergence",
    "ErrorSplit",
    "InfeasibleError",
    "Learner",
    "LimitSpectrum",
    "Model",
    "Move",
    "Term",
    "UncertifiedError",
    "Update",
    "convergence",
    "limit_spectrum",
    "make_move",
    "split_errors",
]

# Loaded on first use: the node and `--help` import this package too, and need no solver.
_HOMES = {
    "controller.analysis.linear_laws": (
        "Convergence",
        "LimitSpectrum",
        "convergence",
        "limit_spectrum",
    ),
    "controller.analysis.error_split": ("ErrorSplit", "split_errors"),
    "controller.learning.certificate": ("InfeasibleError", "UncertifiedError"),
    "controller.learning.moves": ("Move", "make_move"),
    "controller.learning.update": ("Term", "Update"),
    "learner": ("Learner",),
    "model": ("Model",),
}


def __getattr__(name: str) -> object:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
