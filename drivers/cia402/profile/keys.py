"""The keys of [driver] that are the same on every fieldbus."""

from collections.abc import Sequence

import numpy as np

from sparse_ilc.controller.validation import is_positive, is_whole
from sparse_ilc.drivers import options
from sparse_ilc.drivers.base import MAX_LAG
from sparse_ilc.drivers.cia402.profile.axis import Axis, Scaling
from sparse_ilc.drivers.cia402.profile.lag import Lag
from sparse_ilc.drivers.cia402.profile.modes import Mode, mode_named, period_exponent


def read_mode(mode: object, period: float, *, feeds_reference: bool) -> Mode:
    name = options.one_of(mode, "mode", ("position", "torque"))
    period_exponent(period)
    return mode_named(name, feeds_reference=feeds_reference)


def read_watchdog(watchdog: object, clock: object, sample_rate: float) -> float:
    chosen = options.one_of(clock, "clock", ("node", "lock-step"))
    return options.timeout(watchdog, "watchdog", chosen, sample_rate)


def read_lag(lag: object) -> int | None:
    return None if lag is None else options.whole(lag, "lag", 0, MAX_LAG)


def read_axes(
    nodes: Sequence[int],
    mode: Mode,
    lag: Lag,
    position_step: object,
    rated_effort: object,
    zero_count: object,
    rated_torque: object,
) -> list[Axis]:
    n = len(nodes)
    columns = (
        options.per_axis(position_step, "position_step", n, "a number, not zero", bool),
        options.per_axis(rated_effort, "rated_effort", n, "a number above zero", is_positive),
        options.per_axis(zero_count, "zero_count", n, "a whole number", is_whole),
        options.per_axis(rated_torque, "rated_torque", n, "a number, 0 or more", lambda v: v >= 0),
    )
    rows = np.transpose(columns).tolist()
    return [
        Axis(node, mode, Scaling(step, rated, int(zero), torque), lag)
        for node, (step, rated, zero, torque) in zip(nodes, rows, strict=True)
    ]
