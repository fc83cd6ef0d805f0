"""Whatever describes a system in a file: matrices, coefficients, objects, or a response."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from sparse_ilc.controller.lti.state_space import StateSpace
from sparse_ilc.errors import InputError
from sparse_ilc.files.absorbing import Sampler, absorbed
from sparse_ilc.files.channels import picked, split_channels
from sparse_ilc.files.delays import ANY_RATE, Delayed
from sparse_ilc.files.frequency import Response
from sparse_ilc.files.hidden_modes import without_hidden_modes
from sparse_ilc.files.impulse import Impulse, tabulated_impulse
from sparse_ilc.files.matlab.container import class_of
from sparse_ilc.files.matlab.lti import CLASSES, from_object
from sparse_ilc.files.plain_systems import Description, plain_responses, plain_systems
from sparse_ilc.files.raw import TABLES, chosen, located
from sparse_ilc.files.response_table import is_response, tabulated_response
from sparse_ilc.files.tables import read_table
from sparse_ilc.files.variables import read_variables


def read_description(
    path: Path,
    variable: str | None = None,
    *,
    unit: str | None = None,
    only_responses: bool = False,
) -> Description:
    """`unit` is that of a response's frequencies, for a file that does not say."""
    path, variable = located(path, variable)
    name, channels = split_channels(variable)
    if path.suffix.lower() in TABLES:
        found = _from_table(path, name, unit, only_responses)
    elif path.suffix.lower() in (".npz", ".mat"):
        found = _from_variables(path, name, unit, only_responses)
    else:
        raise InputError(f"{path} is not an .npz, .mat, .csv or .xlsx file; save the model as one")
    with about(f"{path}: {name}" if name else str(path)):
        return tidied(picked(found, channels) if channels else found, was_cut=bool(channels))


def read_system(path: Path, variable: str | None = None) -> StateSpace:
    """As plain matrices, which a continuous system with a delay does not have."""
    found = read_description(path, variable)
    with about(str(path)):
        return as_system(found, found.dt or 0.0, None)


def as_system(found: Description, dt: float, sample: Sampler | None) -> StateSpace:
    """Sampled at `dt` if it has a delay, and else in the time that it came in."""
    if isinstance(found, Response):
        raise InputError(
            "a frequency response can be the learner's plant, but cannot be run; name a model"
        )
    system = found.as_system() if isinstance(found, Impulse) else found
    if not system.delays and system.dt != ANY_RATE:
        return system.core
    if dt <= 0:
        raise InputError("it needs a sample time; name it in an experiment, or use Model.load")
    return absorbed(system, dt, sample or (lambda system, *_: system))


def tidied(found: Description, *, was_cut: bool = False) -> Description:
    if not isinstance(found, Delayed):
        return found
    if was_cut or (found.by_entry and found.inputs * found.outputs > 1):
        return replace(found, core=without_hidden_modes(found.core))
    return found


def check_sample_time(system: Description, dt: float, name: str) -> None:
    """A frequency response may have been measured at another rate."""
    if isinstance(system, Response):
        return
    slack = 0.4 / len(system.taps) if isinstance(system, Impulse) else 1e-6  # printed times
    if system.dt > 0 and not math.isclose(system.dt, dt, rel_tol=min(slack, 0.01)):
        raise InputError(
            f"{name} is sampled every {system.dt:g} s, not every {dt:g} s; "
            "use its own rate, or save it in continuous time with dt = 0"
        )


@contextmanager
def about(place: str) -> Iterator[None]:
    """Says which system a complaint is about."""
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    except (FloatingPointError, np.linalg.LinAlgError):
        raise InputError(
            f"{place}: its numbers overflow, so the model is unstable or in the wrong units; "
            "check their sizes and signs"
        ) from None


def _from_table(path: Path, name: str | None, unit: str | None, response: bool) -> Description:
    table, left = read_table(path, name)
    if left:
        raise InputError(f"{path} holds one system, so {left!r} names nothing; leave it out")
    if response or is_response(table):
        return tabulated_response(path, table, unit)
    return tabulated_impulse(path, table)


def _from_variables(path: Path, name: str | None, unit: str | None, response: bool) -> Description:
    variables = read_variables(path)
    found = plain_responses(variables, unit)
    if not response:
        systems = plain_systems(variables)
        if "A" in systems:  # the fit of that response, as `identify` stores them
            found.pop("response", None)
        found |= systems
    for key, value in variables.items():
        if class_of(value) in (("frd",) if response else CLASSES):
            found[key] = partial(from_object, value)
    kind = "frequency response" if response else "system"
    if (other := class_of(variables.get(name or ""))) and name not in found:
        mend = "frd(sys, w)" if response else "ss(sys)"
        raise InputError(f"{path}: {name} is of class {other}; save {mend} in its place")
    if not found:
        arrays = "frequency_hz and response" if response else "A, B, C, D and dt; num, den and dt"
        objects = "an frd" if response else "an ss, tf, zpk or frd"
        raise InputError(f"{path} holds no {kind}; save the arrays {arrays}; or {objects} object")
    key = chosen(path, found, name, kind)
    with about(f"{path}: {key}" if len(found) > 1 else str(path)):
        return found[key]()
