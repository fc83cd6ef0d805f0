"""The `ethercat` driver: the CiA 402 profile on EtherCAT, configured by the keys of [driver]."""

import re

from sparse_ilc.drivers import options
from sparse_ilc.drivers.cia402.ethercat.availability import missing_library
from sparse_ilc.drivers.cia402.ethercat.bus import EthercatBus
from sparse_ilc.drivers.cia402.ethercat.identity import read_identities
from sparse_ilc.drivers.cia402.profile import keys
from sparse_ilc.drivers.cia402.profile.driver import ProfileDriver
from sparse_ilc.drivers.cia402.profile.lag import Lag

# Of a period. A frame can only be late, so it is sent early in its slot; but not so early that the
# drives have had no time to write their inputs.
USUAL_SHIFT, LEAST_SHIFT, MOST_SHIFT = 0.7, 0.1, 0.9


class EthercatDriver(ProfileDriver):
    def __init__(
        self,
        sample_rate: float,
        *,
        interface: str,
        slaves: int | list[int],
        vendor_id: int | list[int],
        product_code: int | list[int],
        mode: str,
        position_step: float | list[float],
        rated_effort: float | list[float],
        serial_number: int | list[int] | None = None,
        station_alias: int | list[int] | None = None,
        zero_count: int | list[int] = 0,
        rated_torque: int | list[int] = 0,
        lag: int | None = None,
        clock: str = "node",
        watchdog: float | None = None,
        quick_stop: float = 0.0,
        disable_timeout: float = 2.0,
        sync_shift: float | None = None,
        record_restarts: bool = True,
        feeds_reference: bool = False,
    ) -> None:
        period = 1 / sample_rate
        watchdog = keys.read_watchdog(watchdog, clock, sample_rate)
        cyclic = keys.read_mode(mode, period, feeds_reference=feeds_reference)
        identities = read_identities(
            slaves, (vendor_id, product_code, serial_number, station_alias)
        )
        common_lag = Lag(keys.read_lag(lag), measure=True, delay=EthercatBus.delay)
        scaling = position_step, rated_effort, zero_count, rated_torque
        axes = keys.read_axes([each.position for each in identities], cyclic, common_lag, *scaling)
        shift = USUAL_SHIFT * period
        if sync_shift is not None:
            least, most = (round(each * period, 9) for each in (LEAST_SHIFT, MOST_SHIFT))
            shift = options.seconds(sync_shift, "sync_shift", least, most)
        own_clock = clock == "node"
        super().__init__(
            EthercatBus(
                read_interface(interface),
                identities,
                period,
                watchdog,
                shift if own_clock else None,
            ),
            axes,
            period,
            own_clock=own_clock,
            quick_stop=quick_stop,
            disable_timeout=disable_timeout,
            record_restarts=record_restarts,
        )


def read_interface(name: object) -> str:
    """Also makes sure that it could be opened."""
    if not isinstance(name, str) or not re.fullmatch(r"[!-.0-9;-~]{1,15}", name):
        raise ValueError(
            f'interface must be the name of a network interface, such as "enp3s0", not {name!r:.60}'
        )
    if lack := missing_library():
        raise ValueError(lack)
    return name
