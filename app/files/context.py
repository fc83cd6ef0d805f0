"""Naming the file or key that an error in a system belongs to."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from sparse_ilc.controller.errors import InputError


@contextmanager
def about(place: str) -> Iterator[None]:
    """Turns a ValueError or a floating-point failure into an InputError that names `place`."""
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            yield
    except (FloatingPointError, np.linalg.LinAlgError):
        raise InputError(
            f"{place}: its numbers overflow, so the model is unstable or in the wrong units; "
            "check their sizes and signs"
        ) from None
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None
