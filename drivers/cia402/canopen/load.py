"""The load that the cycle puts on a CAN bus."""

import math
from collections.abc import Sequence

from sparse_ilc.drivers.cia402.canopen.pdos import packed_sizes
from sparse_ilc.drivers.cia402.profile.modes import Mode
from sparse_ilc.protocol.can_cost import BusTiming

MAX_LOAD = 0.9  # the rest is for emergencies, repeated frames, and the node's own work
DRIVE_HEARTBEATS = 10  # in a second, at most
BEATS_PER_WATCHDOG = 4


def least_pdos(mode: Mode, axes: int, *, measures_lag: bool = False) -> list[int]:
    """The PDOs' sizes, if every drive maps freely."""
    inputs = mode.inputs(measures_lag=measures_lag)[0]
    return (packed_sizes(mode.outputs) + packed_sizes(inputs)) * axes


def bus_load(
    pdos: Sequence[int], axes: int, rate: float, watchdog: float, bitrate: int, guarded: int = 0
) -> float:
    """The fraction of time that the bus is busy, with worst-case bit stuffing.

    Each of the `guarded` drives gets a request, and answers it, with every beat.
    """
    timing = BusTiming(bitrate)
    beats = (1 + 2 * guarded) * BEATS_PER_WATCHDOG / watchdog + (axes - guarded) * DRIVE_HEARTBEATS
    return rate * timing.seconds([0, *pdos]) + beats * timing.seconds([1])


def check_load(
    pdos: Sequence[int], axes: int, rate: float, watchdog: float, bitrate: int, guarded: int = 0
) -> None:
    load = bus_load(pdos, axes, rate, watchdog, bitrate, guarded)
    if load > MAX_LOAD:
        heartbeats = bus_load(pdos, axes, 0.0, watchdog, bitrate, guarded)
        fastest = max(rate * (MAX_LOAD - heartbeats) / (load - heartbeats), 0.0)
        raise ValueError(
            f"address names a bus of {bitrate} bit/s, which {axes} drive(s) at {rate:g} Hz "
            f"would load by {100 * load:.0f} %, and {100 * MAX_LOAD:.0f} % is allowed; lower "
            f"sample_rate to {math.floor(fastest)} Hz or less, use fewer drives, or give the "
            'bus\'s bit rate as "?bitrate=1000000" if it is higher'
        )
