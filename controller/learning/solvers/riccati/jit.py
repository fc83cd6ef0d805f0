"""The Numba options that all kernels share.

The kernels are plain loops: explicit SIMD instructions were measured to gain about 1.3 times over
whole updates, which does not justify depending on Numba's internals.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from sparse_ilc.controller.progress import progress

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise; infinities keep their meaning. Kernels release
# the GIL, so that the thread that sends heartbeats to the node keeps running.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"contract", "reassoc"},
    "error_model": "numpy",
    "nogil": True,
}

# Numba tests every signed index for a negative value, which is costly in a short inner loop.
unsigned = np.uintp


def compiled(kernel: Kernel) -> Kernel:
    """Cached beside the source, else in the user's cache folder, else compiled in each process.

    The cache checks only a kernel's own file. After editing a kernel, delete the cache, so that its
    callers are compiled again.
    """
    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS)(kernel)
    except RuntimeError:  # no folder can be written
        return cast(Kernel, numba.njit(**_OPTIONS)(kernel))
    # On a full disk, Numba would fail the call that compiles. It has no option to go on instead.
    if save := getattr(cache := getattr(dispatcher, "_cache", None), "save_overload", None):
        vars(cache)["save_overload"] = partial(_if_possible, save)
    return cast(Kernel, dispatcher)


def _if_possible(write: Callable[..., None], *arguments: object) -> None:
    with suppress(OSError):
        write(*arguments)


def inlined(helper: Kernel) -> Kernel:
    """For a helper that takes arrays and runs at every sample, where a call would be costly."""
    return cast(Kernel, numba.njit(forceinline=True, **_OPTIONS)(helper))


class _CompileListener(event.Listener):
    """Numba tells it of every function that is not in the cache, also of the host program's."""

    def on_start(self, compilation: event.Event) -> None:
        self._tell(compilation)

    def on_end(self, compilation: event.Event) -> None:
        self._tell(compilation)

    def _tell(self, compilation: event.Event) -> None:
        if str(compilation.data["dispatcher"].py_func.__module__).startswith("sparse_ilc."):
            progress().compiling(compilation.is_start)


event.register("numba:compile", _CompileListener())  # type: ignore[no-untyped-call]
