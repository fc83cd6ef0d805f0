"""The `cia402` driver: the CiA 402 profile on CANopen, configured by the keys of [driver]."""

from sparse_ilc.drivers import options
from sparse_ilc.drivers.cia402.canopen.bus import CanopenBus
from sparse_ilc.drivers.cia402.canopen.keys import bus_address, node_list
from sparse_ilc.drivers.cia402.canopen.load import MAX_LOAD, bus_load, check_load, least_pdos
from sparse_ilc.drivers.cia402.profile import keys
from sparse_ilc.drivers.cia402.profile.driver import ProfileDriver
from sparse_ilc.drivers.cia402.profile.lag import Lag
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
        watchdog = keys.read_watchdog(watchdog, clock, sample_rate)
        cyclic = keys.read_mode(mode, period, feeds_reference=feeds_reference)
        nodes = node_list(node_ids, options.whole(host_id, "host_id", 1, 127))
        n, timing = len(nodes), (sample_rate, watchdog, bus.timing.bitrate)
        check_load(least_pdos(cyclic, n), n, *timing)
        has_room = bus_load(least_pdos(cyclic, n, measures_lag=True), n, *timing) <= MAX_LOAD
        common_lag = Lag(keys.read_lag(lag), measure=has_room)
        scaling = position_step, rated_effort, zero_count, rated_torque
        axes = keys.read_axes(nodes, cyclic, common_lag, *scaling)
        if sync_period is not None:
            options.flag(sync_period, "sync_period")
        super().__init__(
            CanopenBus(bus, period, watchdog, open_bus, host_id, sync_period),
            axes,
            period,
            own_clock=clock == "node",
            quick_stop=quick_stop,
            disable_timeout=disable_timeout,
            record_restarts=record_restarts,
        )
