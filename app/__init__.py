"""Sparse iterative learning control. docs/python.md describes every name here.

`simulate` and `run` learn a whole experiment; `Learner` makes one update at a time. Signals are
`(samples, axes)` float arrays in the user's own units. A 1-D input means one axis; results are
never squeezed.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sparse_ilc.api.check import CheckResult, check
    from sparse_ilc.api.identify.identification import identify
    from sparse_ilc.api.identify.result import IdentifyResult
    from sparse_ilc.api.run import run, simulate
    from sparse_ilc.api.run_result import Run, open_run
    from sparse_ilc.api.tune.result import TuneResult
    from sparse_ilc.api.tune.sweep import TunePoint
    from sparse_ilc.api.tune.tuning import tune
    from sparse_ilc.controller.analysis.error_split import ErrorSplit, split_errors
    from sparse_ilc.controller.analysis.finding import Finding
    from sparse_ilc.controller.analysis.linear_laws import (
        Convergence,
        LimitSpectrum,
        convergence,
        limit_spectrum,
    )
    from sparse_ilc.controller.errors import InputError, RunError
    from sparse_ilc.controller.learning.certificate import InfeasibleError, UncertifiedError
    from sparse_ilc.controller.learning.moves import Move, make_move
    from sparse_ilc.controller.learning.update import Term, Update
    from sparse_ilc.controller.service.records import Trial
    from sparse_ilc.learner import Learner
    from sparse_ilc.model import Model

__all__ = [
    "CheckResult",
    "Convergence",
    "ErrorSplit",
    "Finding",
    "IdentifyResult",
    "InfeasibleError",
    "InputError",
    "Learner",
    "LimitSpectrum",
    "Model",
    "Move",
    "Run",
    "RunError",
    "Term",
    "Trial",
    "TunePoint",
    "TuneResult",
    "UncertifiedError",
    "Update",
    "check",
    "convergence",
    "identify",
    "limit_spectrum",
    "make_move",
    "open_run",
    "run",
    "simulate",
    "split_errors",
    "tune",
]

# Loaded on first use: the node and `--help` import this package too, and need no solver.
_HOMES = {
    "api.check": ("CheckResult", "check"),
    "api.identify.identification": ("identify",),
    "api.identify.result": ("IdentifyResult",),
    "api.run": ("run", "simulate"),
    "api.run_result": ("Run", "open_run"),
    "api.tune.result": ("TuneResult",),
    "api.tune.sweep": ("TunePoint",),
    "api.tune.tuning": ("tune",),
    "controller.analysis.error_split": ("ErrorSplit", "split_errors"),
    "controller.analysis.finding": ("Finding",),
    "controller.analysis.linear_laws": (
        "Convergence",
        "LimitSpectrum",
        "convergence",
        "limit_spectrum",
    ),
    "controller.errors": ("InputError", "RunError"),
    "controller.learning.certificate": ("InfeasibleError", "UncertifiedError"),
    "controller.learning.moves": ("Move", "make_move"),
    "controller.learning.update": ("Term", "Update"),
    "controller.service.records": ("Trial",),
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
