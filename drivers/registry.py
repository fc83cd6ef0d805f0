"""Drivers by name, from the entry points of the installed packages. Only the chosen one loads."""

import inspect
from importlib.metadata import entry_points
from pathlib import Path

from sparse_ilc.drivers.base import BaseDriver, Driver
from sparse_ilc.drivers.trial import TrialDriver

GROUP = "sparse_ilc.drivers"


def driver_class(name: str) -> type[Driver | TrialDriver]:
    """Raises ValueError, with a message that the caller prefixes with the key."""
    points = entry_points(group=GROUP)
    targets = {point.value for point in points.select(name=name)}
    if not targets:
        raise ValueError(
            f"{name!r} is not installed; choose from {', '.join(sorted(points.names))}, "
            "or install the package that has it"
        )
    if len(targets) > 1:
        raise ValueError(
            f"{name!r} is registered by both {' and '.join(sorted(targets))}; uninstall one"
        )
    try:
        found = points[name].load()
    except Exception as error:  # third-party code can raise anything
        raise ValueError(
            f"{name!r} cannot be loaded ({type(error).__name__}: {error}); fix its package"
        ) from None
    is_driver = isinstance(found, type) and issubclass(found, Driver | TrialDriver)
    if not is_driver or inspect.isabstract(found):
        raise ValueError(
            f"{name!r} must be a subclass of Driver with all five methods, or of TrialDriver with "
            "start, status and abort"
        )
    driver: type[Driver | TrialDriver] = found
    return driver


def takes_reference(driver: type[BaseDriver]) -> bool:
    """Whether it can be told that the command is added to the reference."""
    return "feeds_reference" in inspect.signature(driver).parameters


def keys_of(driver: type[BaseDriver]) -> dict[str, bool]:
    """Its keys in [driver], and whether each is required."""
    return {
        name: parameter.default is parameter.empty
        for name, parameter in inspect.signature(driver).parameters.items()
        if name not in ("sample_rate", "feeds_reference")
        and parameter.kind in (parameter.KEYWORD_ONLY, parameter.POSITIONAL_OR_KEYWORD)
    }


def file_keys_of(driver: type[BaseDriver]) -> list[str]:
    """A trial driver's keys that name a file. Other drivers have always received the text."""
    if not issubclass(driver, TrialDriver):
        return []
    parameters = inspect.signature(driver).parameters
    return [name for name, each in parameters.items() if each.annotation in (Path, "Path")]
