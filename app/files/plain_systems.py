"""Systems that are held in plain arrays with well-known names: A to D, num and den, or h."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sparse_ilc.controller.lti.state_space import StateSpace
from sparse_ilc.errors import InputError
from sparse_ilc.files.columns import words_of
from sparse_ilc.files.delays import ANY_RATE, Delayed, from_entries
from sparse_ilc.files.frequency import Response, checked_response, hertz_per_unit, stated_unit
from sparse_ilc.files.impulse import Impulse, checked_impulse
from sparse_ilc.files.raw import real_numbers
from sparse_ilc.files.realisation import from_coefficients, from_matrices, without_descriptor
from sparse_ilc.files.variables import Variables, beside, is_numeric

Description = Delayed | Impulse | Response
Builders = dict[str, Callable[[], Description]]

_FREQUENCY = re.compile(r"(?:frequency|frequencies|freq|omega|f|w)(?:_(?:k?hz|rad_?s))?")


def plain_systems(variables: Variables) -> Builders:
    """`P_A` and `P.A` belong to the system P. A bare `A` names its own."""
    found: Builders = {}
    for name, prefix, key in _anchors(variables, "h|impulse_response|num|a"):
        fields = _fields(variables, prefix)
        if key.lower() == "num" and "den" in fields:
            found[name] = partial(_with_delays, _transfer_function, fields)
        elif key == "A" or (key == "a" and {"b", "c", "d"} <= set(fields)):
            found[name] = partial(_with_delays, _state_space, fields)
        elif key.lower() in ("h", "impulse_response") and _is_real_signal(fields[key]):
            found.setdefault(name, partial(_impulse, fields, key))
    return found


def plain_responses(variables: Variables, unit: str | None) -> Builders:
    return {
        name: partial(_response, _fields(variables, prefix), unit)
        for name, prefix, _ in _anchors(variables, "response")
        if any(map(_FREQUENCY.fullmatch, beside(variables, prefix)))
    }


def from_polynomials(num: Any, den: Any, dt: float) -> Delayed:
    """Each is one list of coefficients, or such a list for each output and input."""
    tops, bottoms = _grid(num), _grid(den)
    if len(bottoms) == len(bottoms[0]) == 1:
        bottoms = [bottoms[0] * len(row) for row in tops]
    if len({len(row) for row in tops + bottoms}) > 1 or len(tops) != len(bottoms):
        raise InputError("num and den must each have a list for every output and input")
    rows = zip(tops, bottoms, strict=True)
    return from_entries([[_entry(*pair, dt) for pair in zip(*row, strict=True)] for row in rows])


def _entry(num: Any, den: Any, dt: float) -> StateSpace:
    if dt and np.size(num) != np.size(den) and np.any(num):
        raise InputError(
            "num and den differ in length, so powers of z and of 1/z would give different delays; "
            "pad the shorter with zeros: in front for z, at the end for 1/z"
        )
    return from_coefficients(num, den, dt)


def _grid(value: Any) -> list[list[Any]]:
    if is_numeric(value) and value.size == max(value.shape, default=1):
        return [[value]]
    if isinstance(value, np.ndarray) and value.ndim == (2 if value.dtype.hasobject else 3):
        return [list(row) for row in value]
    if isinstance(value, list) and all(isinstance(row, list) for row in value):
        return value
    raise InputError("num and den must be lists of coefficients, or one for each output and input")


def _anchors(variables: Variables, keys: str) -> list[tuple[str, str, str]]:
    matches = (re.fullmatch(rf"(|.*?[._])({keys})", name, re.I) for name in variables)
    return [(match[1][:-1] or match[2], match[1], match[2]) for match in matches if match]


def _fields(variables: Variables, prefix: str) -> Variables:
    """One sample time may serve every system of the file."""
    fields, shared = beside(variables, prefix), beside(variables, "")
    clocks = [scope[key] for scope in (fields, shared) for key in ("dt", "ts") if key in scope]
    return fields | {"dt": clocks[0]} if clocks else fields


def _is_real_signal(value: Any) -> bool:
    return is_numeric(value) and value.size > 1 and not np.iscomplexobj(value)


def _sample_time(fields: Variables) -> float:
    if "dt" not in fields:
        raise InputError("it lacks dt or Ts; save the sample time in seconds, or 0 if continuous")
    dt = real_numbers(fields["dt"], "dt")
    if dt.size != 1 or (dt.item() < 0 and dt.item() != ANY_RATE):
        raise InputError("dt must be one number: seconds, or 0 for continuous time")
    return dt.item()


def _with_delays(build: Callable[[Variables], Delayed], fields: Variables) -> Delayed:
    return build(fields).later(fields.get("inputdelay", 0.0), fields.get("outputdelay", 0.0))


def _state_space(fields: Variables) -> Delayed:
    if missing := [key for key in "BCD" if key.lower() not in fields]:
        raise InputError(f"it lacks {', '.join(missing)}; save A, B, C, D and dt")
    a, b, c, d = (fields.get(key, fields[key.lower()]) for key in "ABCD")
    system = from_matrices(a, b, c, d, _sample_time(fields))
    lone_e = "A" not in fields and np.shape(fields.get("e", [])) == system.a.shape  # else an error
    return Delayed(without_descriptor(system, fields.get("E", fields["e"] if lone_e else [])))


def _transfer_function(fields: Variables) -> Delayed:
    return from_polynomials(fields["num"], fields["den"], _sample_time(fields))


def _impulse(fields: Variables, key: str) -> Impulse:
    return checked_impulse(fields[key], _sample_time(fields))


def _response(fields: Variables, unit: str | None) -> Response:
    keys = [key for key in fields if _FREQUENCY.fullmatch(key)]
    key = max(keys, key=lambda key: (bool(stated_unit(words_of(key))), len(key)))
    hertz = real_numbers(fields[key], key) * hertz_per_unit("it", stated_unit(words_of(key)), unit)
    values = np.asarray(fields["response"])
    response = checked_response("it", hertz, values, fields.get("response_std"))
    return replace(response, dt=_sample_time(fields)) if "dt" in fields else response
