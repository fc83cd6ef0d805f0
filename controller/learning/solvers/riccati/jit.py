"""The Numba options that all kernels share."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise; infinities keep their meaning. Kernels release
# the GIL, so that the thread that sends heartbeats to the node keeps running.
OPTIONS: dict[str, Any] = {
    "fastmath": {"contract", "reassoc"},
    "error_model": "numpy",
    "nogil": True,
}


def compiled(kernel: Kernel) -> Kernel:
    """Cached beside the source, else in the user's cache folder, else compiled in each process.

    The cache checks only a kernel's own file. After editing a kernel, delete the cache, so that its
    callers are compiled again.
    """
    try:
        return cast(Kernel, numba.njit(cache=True, **OPTIONS)(kernel))
    except RuntimeError:  # no folder can be written
        return cast(Kernel, numba.njit(**OPTIONS)(kernel))
