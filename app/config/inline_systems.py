"""A system that is given inline in a table, as coefficients or as PID gains."""

import math
from typing import Any

import numpy as np

from sparse_ilc.config.table import Table
from sparse_ilc.controller.lti.any_system import AnySystem, merge_repeated_modes
from sparse_ilc.controller.lti.delays import DelayedSystem
from sparse_ilc.controller.lti.interconnection import append
from sparse_ilc.controller.lti.state_space import StateSpace
from sparse_ilc.controller.validation import real_array
from sparse_ilc.files.context import about
from sparse_ilc.files.plain_systems import from_polynomials

COEFFICIENT_KEYS = ("num", "den", "dt")
PID_KEYS = ("kp", "ki", "kd", "tf")


def read_coefficients(table: Table, place: str) -> AnySystem:
    """Continuous, unless `dt` says otherwise."""
    num, den = (_polynomials(table, key) for key in ("num", "den"))
    dt = table.non_negative("dt", 0.0)
    with about(place):
        return merge_repeated_modes(from_polynomials(num, den, dt))


def read_pid(table: Table) -> DelayedSystem:
    """kp + ki / s + kd s / (tf s + 1). Lists give one such loop for each axis."""
    lists = [value for key in PID_KEYS if isinstance(value := table.values.get(key), list)]
    axes = max([1, *map(len, lists)])
    kp, ki, kd = (
        table.per_axis(key, axes, 0.0, "a finite number", math.isfinite) for key in PID_KEYS[:3]
    )
    tf = table.per_axis("tf", axes, 0.0, "a time in seconds", lambda v: 0 <= v < math.inf)
    if kd[tf == 0].any():
        raise table.error(
            "kd", "needs tf above zero: the time constant of its filter, such as two sample times"
        )
    return DelayedSystem(append(*map(_pid, kp, ki, kd, tf)))


def _pid(kp: float, ki: float, kd: float, tf: float) -> StateSpace:
    corner = 1 / tf if kd else 0.0
    used = np.array([ki, kd]) != 0  # an unused integrator would be a hidden pole at 0
    a, b, c = np.diag([0.0, -corner]), np.array([[1.0], [corner]]), np.array([[ki, -kd * corner]])
    return StateSpace(a[used][:, used], b[used], c[:, used], np.array([[kp + kd * corner]]), 0.0)


def _polynomials(table: Table, key: str) -> Any:
    value = table.values.get(key)
    if isinstance(value, np.ndarray):
        with about(table.place(key)):
            value = real_array(value, "the array").tolist()
    if _is_polynomial(value):
        return np.array(value, dtype=np.float64)
    rows = value if isinstance(value, list) else []
    if rows and all(isinstance(r, list) and r and all(map(_is_polynomial, r)) for r in rows):
        return rows
    raise table.error(
        key,
        "must be a list of coefficients, highest power first; "
        "for several axes, a list for each output that holds one for each input",
    )


def _is_polynomial(value: object) -> bool:
    each = value if isinstance(value, list) else [value]
    return bool(each) and all(type(v) in (int, float) for v in each)
