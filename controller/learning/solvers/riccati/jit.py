"""Numba's compiler, as every kernel here uses it."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise; infinities keep their meaning. Without the GIL,
# the thread that tells the node that the learner is alive runs on.
OPTIONS: dict[str, Any] = {
    "fastmath": {"contract", "reassoc"},
    "error_model": "numpy",
    "nogil": True,
}


def compiled(kernel: Kernel) -> Kernel:
    """Cached beside the source, else in the user's cache folder, else compiled in each process.

    The cache watches only a kernel's own file: after changing one, touch those that call it.
    """
    try:
        return cast(Kernel, numba.njit(cache=True, **OPTIONS)(kernel))
    except RuntimeError:  # no folder can be written
        return cast(Kernel, numba.njit(**OPTIONS)(kernel))
