"""While it solves, OSQP takes SIGINT for itself, and the program would never hear of it."""

import ctypes
import signal
from collections.abc import Callable
from functools import cache
from typing import Any

import osqp


def solve_without_losing_ctrl_c(solver: osqp.OSQP) -> Any:
    """The signal waits for this thread. If another takes it, it is raised again."""
    mask = getattr(signal, "pthread_sigmask", lambda *_: ())  # Windows has no signal masks
    before = mask(signal.SIG_BLOCK, ())
    try:
        mask(signal.SIG_BLOCK, {signal.SIGINT})
        result = solver.solve(raise_error=False)
    finally:
        mask(signal.SIG_SETMASK, before)
    if result.info.status_val == osqp.SolverStatus.OSQP_SIGINT or _flag(solver.ext.__file__)():
        signal.raise_signal(signal.SIGINT)
    return result


@cache
def _flag(library: str) -> Callable[[], int]:
    """OSQP's status misses a signal that comes in its last iteration; its own flag does not."""
    return getattr(ctypes.CDLL(library), "osqp_is_interrupted", lambda: 0)
