"""Runs OSQP without losing a Ctrl-C, and without changing the process's SIGINT handler.

For each solve, OSQP installs its own C-level handler, which only sets a flag, and then restores the
previous one. So a signal that it catches must be sent again. It saves the previous handler in one
global variable, so two overlapping solves would leave OSQP's handler installed for good.
"""

import ctypes
import os
import signal
import threading
from collections.abc import Callable
from functools import cache
from typing import Any

import osqp

_ONE_SOLVE = threading.RLock()
if hasattr(os, "register_at_fork"):  # a child must inherit neither the lock nor OSQP's handler
    os.register_at_fork(
        before=_ONE_SOLVE.acquire,
        after_in_parent=_ONE_SOLVE.release,
        after_in_child=_ONE_SOLVE.release,
    )


def solve_without_losing_ctrl_c(solver: osqp.OSQP) -> Any:
    """The main thread blocks SIGINT while it solves. If OSQP catches one, it is sent again.

    A worker does not: on unblocking it could take the signal, and the main thread would not wake.
    """
    is_main = threading.current_thread() is threading.main_thread()
    mask = getattr(signal, "pthread_sigmask", lambda *_: ())  # Windows has no signal masks
    with _ONE_SOLVE:
        before = mask(signal.SIG_BLOCK, ())
        try:
            mask(signal.SIG_BLOCK, {signal.SIGINT} if is_main else ())
            result = solver.solve(raise_error=False)
        finally:
            mask(signal.SIG_SETMASK, before)
        if result.info.status_val == osqp.SolverStatus.OSQP_SIGINT or _flag(solver.ext.__file__)():
            _send_sigint()
    return result


def _send_sigint() -> None:
    """To the whole process: a signal to a worker thread would not wake a waiting main thread."""
    if os.name == "posix":
        os.kill(os.getpid(), signal.SIGINT)
    else:  # on Windows, os.kill would end the process
        signal.raise_signal(signal.SIGINT)


@cache
def _flag(library: str) -> Callable[[], int]:
    """OSQP's status misses a signal that arrives in its last iteration, but its flag does not."""
    return getattr(ctypes.CDLL(library), "osqp_is_interrupted", lambda: 0)
