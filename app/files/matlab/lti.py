"""The Control System Toolbox's ss, tf, zpk and frd objects, as MATLAB stores them."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from sparse_ilc.controller.lti.state_space import StateSpace
from sparse_ilc.errors import InputError
from sparse_ilc.files.delays import Delayed, checked_delays, from_entries
from sparse_ilc.files.frequency import HERTZ_PER, Response, checked_response
from sparse_ilc.files.matlab.container import class_of, text_of
from sparse_ilc.files.raw import Array, real_numbers
from sparse_ilc.files.realisation import (
    from_coefficients,
    from_matrices,
    from_roots,
    without_descriptor,
)

CLASSES = ("ss", "tf", "zpk", "frd")
_SECONDS_PER = {
    "nanoseconds": 1e-9,
    "microseconds": 1e-6,
    "milliseconds": 1e-3,
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
}

_Fields = dict[str, Any]


def from_object(value: Any) -> Delayed | Response:
    try:
        outer = value.properties
        if getattr(outer["Data_"], "size", 1) != 1:
            raise InputError("it is an array of models; save one, such as sys(:, :, 1)")
        data = np.ravel(outer["Data_"])[0].properties
        unit = text_of(outer.get("TimeUnit_")) or "seconds"
        if unit not in _SECONDS_PER:
            raise InputError(f"its time unit is {unit}; save chgTimeUnit(sys, 'seconds')")
        seconds, dt = _SECONDS_PER[unit], real_numbers(data["Ts"], "Ts").item()
        if class_of(value) == "frd":
            return _response(data, dt, seconds)
        if class_of(value) == "ss":
            return _in_seconds(_state_space(data, dt), seconds)
        return _in_seconds(_by_entry(data, dt, text_of(outer.get("Variable_"))), seconds)
    except InputError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError):
        raise InputError(
            f"this {class_of(value)} is not laid out as recent releases of MATLAB save one; load "
            "and save it there, or save its plain arrays A, B, C, D and Ts"
        ) from None


def _delay(data: _Fields, name: str) -> Array:
    return real_numbers(data["Delay"][name].item(), f"its {name} delay")


def _total_delay(data: _Fields) -> Array:
    inputs, outputs = _delay(data, "Input").ravel(), _delay(data, "Output").ravel()
    return _delay(data, "IO") + inputs + outputs[:, None]


def _state_space(data: _Fields, dt: float) -> Delayed:
    stored = (data[key] for key in "abcde")
    a, b, c, d, e = (m.toarray() if hasattr(m, "toarray") else m for m in stored)
    core = without_descriptor(from_matrices(a, b, c, d, dt), e)
    internal = _delay(data, "Internal")
    system = Delayed(core, tuple(checked_delays(internal, internal.size).tolist()))
    return system.later(_delay(data, "Input"), _delay(data, "Output"))


def _by_entry(data: _Fields, dt: float, variable: str) -> Delayed:
    def entry(*at: int) -> StateSpace:
        if "k" in data:
            return from_roots(data["z"][at], data["p"][at], data["k"][at], dt)
        num, den = data["num"][at].ravel(), data["den"][at].ravel()
        if variable.endswith("^-1"):  # padded to one length, as MATLAB does, both readings agree
            num, den = (np.pad(p, (0, max(len(num), len(den)) - len(p))) for p in (num, den))
        return from_coefficients(num, den, dt)

    outputs, inputs = _total_delay(data).shape
    entries = [[entry(row, column) for column in range(inputs)] for row in range(outputs)]
    if _delay(data, "IO").any():
        return from_entries(entries, _total_delay(data))
    return from_entries(entries).later(_delay(data, "Input"), _delay(data, "Output"))


def _in_seconds(system: Delayed, seconds: float) -> Delayed:
    a, b, c, d = system.core.matrices
    if system.dt:
        dt = system.dt * seconds if system.dt > 0 else system.dt
        return replace(system, core=StateSpace(a, b, c, d, dt))
    delays = tuple(delay * seconds for delay in system.delays)
    return replace(system, core=StateSpace(a / seconds, b / seconds, c, d, 0.0), delays=delays)


def _response(data: _Fields, dt: float, seconds: float) -> Response:
    """FrequencyUnit only says how to show them: they are stored in radians per time unit.

    Older releases stored them in the unit that FreqUnits names.
    """
    per_unit = 1.0 if text_of(data.get("FreqUnits")) == "Hz" else HERTZ_PER["rad/s"]
    cycles = real_numbers(data["Frequency"], "its frequency").ravel() * per_unit
    delays = _total_delay(data) * (abs(dt) or 1.0)
    values = np.moveaxis(data["Response"].reshape(*delays.shape, len(cycles)), 2, 0)
    delayed = values * np.exp(-2j * math.pi * cycles[:, None, None] * delays)
    response = checked_response("it", cycles / seconds, delayed)
    return replace(response, dt=dt * seconds if dt > 0 else dt)
