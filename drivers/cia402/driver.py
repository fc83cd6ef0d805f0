"""The `cia402` driver: the CiA 402 profile on CANopen, configured by the keys of [driver]."""

import numpy as np

from sparse_ilc.controller.validation import is_positive, is_whole
from sparse_ilc.drivers import options
from sparse_ilc.drivers.base import MAX_LAG
from sparse_ilc.drivers.cia402.canopen.bus import CanopenBus
from sparse_ilc.drivers.cia402.canopen.keys import bus_address, node_list
from sparse_ilc.drivers.cia402.canopen.load import MAX_LOAD, bus_load, check_load, least_pdos
from sparse_ilc.drivers.cia402.profile.axis import Axis, Scaling
from sparse_ilc.drivers.cia402.profile.driver import ProfileDriver
from sparse_ilc.drivers.cia402.profile.lag import Lag
from sparse_ilc.drivers.cia402.profile.modes import mode_named, period_exponent
from sparse_ilc.protocol.can_bus import open_bus


class Cia402Driver(ProfileDriver):
    def __init__(
        self,
        sample_rate: float,
        *,
        address: str,
        node_ids: int | list[int],
        mode: str,
        position_step: float | list[float],
        rated_effort: float | list[float],
        zero_count: int | list[int] = 0,
        rated_torque: int | list[int] = 0,
        lag: int | None = None,
        clock: str = "node",
        watchdog: float | None = None,
        quick_stop: float = 0.0,
        disable_timeout: float = 2.0,
        sync_period: bool | None = None,
        record_restarts: bool = True,
        host_id: int = 127,
        feeds_reference: bool = False,
    ) -> None:
        bus, period = bus_address(address), 1 / sample_rate
        options.one_of(clock, "clock", ("node", "lock-step"))
        options.one_of(mode, "mode", ("position", "torque"))
        cyclic = mode_named(mode, feeds_reference=feeds_reference)
        period_exponent(period)
        watchdog = options.timeout(watchdog, "watchdog", clock, sample_rate)
        nodes = node_list(node_ids, options.whole(host_id, "host_id", 1, 127))
        n, timing = len(nodes), (sample_rate, watchdog, bus.timing.bitrate)
        check_load(least_pdos(cyclic, n), n, *timing)
        has_room = bus_load(least_pdos(cyclic, n, measures_lag=True), n, *timing) <= MAX_LOAD
        given = None if lag is None else options.whole(lag, "lag", 0, MAX_LAG)
        common_lag = Lag(given, measure=has_room)
        columns = (
            options.per_axis(position_step, "position_step", n, "a number, not zero", bool),
            options.per_axis(rated_effort, "rated_effort", n, "a number above zero", is_positive),
            options.per_axis(zero_count, "zero_count", n, "a whole number", is_whole),
            options.per_axis(
                rated_torque, "rated_torque", n, "a number, 0 or more", lambda v: v >= 0
            ),
        )
        axes = [
            Axis(node, cyclic, Scaling(step, rated, int(zero), torque), common_lag)
            for node, (step, rated, zero, torque) in zip(
                nodes, np.transpose(columns).tolist(), strict=True
            )
        ]
        if sync_period is not None:
            options.flag(sync_period, "sync_period")
        super().__init__(
            CanopenBus(bus, period, watchdog, open_bus, host_id, sync_period),
            axes,
            period,
            own_clock=clock == "node",
            quick_stop=options.seconds(quick_stop, "quick_stop", 0, 3),
            disable_timeout=options.seconds(disable_timeout, "disable_timeout", 0, 3),
            record_restarts=options.flag(record_restarts, "record_restarts"),
        )
