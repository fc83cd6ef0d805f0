"""Reading a system from a file: matrices, coefficients, a MATLAB object, or a response."""

import math
from functools import partial
from pathlib import Path

from sparse_ilc.controller.errors import InputError
from sparse_ilc.controller.lti.any_system import (
    AnySystem,
    merge_repeated_modes,
    select_channels,
    to_state_space,
)
from sparse_ilc.controller.lti.frd import FRD
from sparse_ilc.controller.lti.impulse import FIR
from sparse_ilc.controller.lti.state_space import StateSpace
from sparse_ilc.files.channels import channel_indices, split_channels
from sparse_ilc.files.columns import Columns
from sparse_ilc.files.context import about
from sparse_ilc.files.impulse_table import impulse_from_table
from sparse_ilc.files.matlab.container import class_of
from sparse_ilc.files.matlab.lti import CLASSES, from_object
from sparse_ilc.files.plain_systems import plain_responses, plain_systems
from sparse_ilc.files.raw import choose_name, located
from sparse_ilc.files.readers import READERS, read_file
from sparse_ilc.files.response_table import is_response, response_from_table
from sparse_ilc.files.variables import Variables

_MODEL_FORMATS = READERS.keys() - {".npy"}  # a bare array has no sample time


def read_any_system(
    path: Path,
    variable: str | None = None,
    *,
    unit: str | None = None,
    only_responses: bool = False,
) -> AnySystem:
    """`unit` is the unit of a response's frequencies, for a file that does not state it."""
    path, variable = located(path, variable)
    name, channels = split_channels(variable)
    if path.suffix.lower() not in _MODEL_FORMATS:
        raise InputError(f"{path} is not an .npz, .mat, .csv or .xlsx file; save the model as one")
    contents, selection = read_file(path, name)
    if isinstance(contents, Columns):
        system = _from_table(path, contents, selection, unit, only_responses)
    else:
        system = _from_variables(path, contents, selection, unit, only_responses)
    with about(f"{path}: {name}" if name else str(path)):
        if not channels:
            return merge_repeated_modes(system)
        outputs = channel_indices(channels[0], system.outputs, "outputs")
        inputs = channel_indices(channels[1], system.inputs, "inputs")
        return select_channels(system, outputs, inputs)


def read_system(path: Path, variable: str | None = None) -> StateSpace:
    """The file's own matrices. A continuous system with a delay has none, and is refused."""
    system = read_any_system(path, variable)
    with about(str(path)):
        return to_state_space(system, system.dt or 0.0, lambda unsampled, *_: unsampled)


def check_sample_time(system: AnySystem, dt: float, name: str) -> None:
    if isinstance(system, FRD):  # it may have been measured at another rate
        return
    # The times beside an impulse response are often printed with few digits.
    tolerance = 0.4 / len(system.taps) if isinstance(system, FIR) else 1e-6
    if system.dt > 0 and not math.isclose(system.dt, dt, rel_tol=min(tolerance, 0.01)):
        raise InputError(
            f"{name} is sampled every {system.dt:g} s, not every {dt:g} s; "
            "use its own rate, or give it in continuous time with dt = 0"
        )


def _from_table(
    path: Path, table: Columns, name: str | None, unit: str | None, response: bool
) -> AnySystem:
    if name:
        raise InputError(f"{path} holds one system, so {name!r} names nothing; leave it out")
    if response or is_response(table):
        return response_from_table(path, table, unit)
    return impulse_from_table(path, table)


def _from_variables(
    path: Path, variables: Variables, name: str | None, unit: str | None, response: bool
) -> AnySystem:
    found = plain_responses(variables, unit)
    if not response:
        systems = plain_systems(variables)
        if "A" in systems:  # `identify` stores a response together with the model fitted to it
            found.pop("response", None)
        found |= systems
    for key, value in variables.items():
        if class_of(value) in (("frd",) if response else CLASSES):
            found[key] = partial(from_object, value)
    kind = "frequency response" if response else "system"
    if (other := class_of(variables.get(name or ""))) and name not in found:
        fix = "frd(sys, w)" if response else "ss(sys)"
        raise InputError(f"{path}: {name} is of class {other}; save {fix} in its place")
    if not found:
        arrays = "frequency_hz and response" if response else "A, B, C, D and dt; num, den and dt"
        objects = "an frd" if response else "an ss, tf, zpk or frd"
        raise InputError(f"{path} holds no {kind}; save the arrays {arrays}; or {objects} object")
    key = choose_name(path, found, name, kind)
    with about(f"{path}: {key}" if len(found) > 1 else str(path)):
        return found[key]()
