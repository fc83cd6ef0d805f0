"""The PDOs that each mode exchanges in a cycle, and the bus load that results."""

import math
import struct
from dataclasses import dataclass

from sparse_ilc.drivers.cia402 import objects as o
from sparse_ilc.drivers.cia402.objects import Entry
from sparse_ilc.protocol.can_cost import BusTiming

MAX_LOAD = 0.9  # the rest is for emergencies, repeated frames, and the node's own work
DRIVE_HEARTBEAT_MS = 100
BEATS_PER_WATCHDOG = 4


class Pdo:
    def __init__(self, *entries: Entry) -> None:
        self.entries = entries
        self.layout = "<" + "".join(entry.format for entry in entries)
        self.size = struct.calcsize(self.layout)


@dataclass(frozen=True)
class Mode:
    number: int
    closes_loop: bool
    to_drive: Pdo
    from_drive: tuple[Pdo, ...]


_STATUS = Pdo(o.STATUSWORD, o.POSITION)
MODES = {
    # No object gives a drive's lag behind its target, so use the drive's own following error.
    "position": Mode(
        8,
        True,
        Pdo(o.CONTROLWORD, o.TARGET_POSITION, o.TORQUE_OFFSET),
        (_STATUS, Pdo(o.FOLLOWING_ERROR, o.TORQUE)),
    ),
    "torque": Mode(10, False, Pdo(o.CONTROLWORD, o.TARGET_TORQUE), (_STATUS,)),
}


def bus_load(mode: Mode, axes: int, sample_rate: float, watchdog: float, bitrate: int) -> float:
    """The fraction of time that the bus is busy, with worst-case bit stuffing."""
    timing = BusTiming(bitrate)
    pdos = [pdo.size for pdo in (mode.to_drive, *mode.from_drive)]
    heartbeats = BEATS_PER_WATCHDOG / watchdog + axes * 1000 / DRIVE_HEARTBEAT_MS
    return sample_rate * timing.seconds([0, *pdos * axes]) + heartbeats * timing.seconds([1])


def check_load(mode: Mode, axes: int, sample_rate: float, watchdog: float, bitrate: int) -> None:
    load = bus_load(mode, axes, sample_rate, watchdog, bitrate)
    if load > MAX_LOAD:
        heartbeats = bus_load(mode, axes, 0.0, watchdog, bitrate)
        fastest = max(sample_rate * (MAX_LOAD - heartbeats) / (load - heartbeats), 0.0)
        raise ValueError(
            f"address names a bus of {bitrate} bit/s, which {axes} drive(s) at {sample_rate:g} Hz "
            f"would load by {100 * load:.0f} %, and {100 * MAX_LOAD:.0f} % is allowed; lower "
            f"sample_rate to {math.floor(fastest)} Hz or less, use fewer drives, or give the "
            'bus\'s bit rate as "?bitrate=1000000" if it is higher'
        )


def interpolation_period(sample_rate: float) -> tuple[int, int]:
    """The period as a byte times a power of ten, preferably in milliseconds."""
    for exponent in (-3, -4, -5, -6, -2):
        value = 10.0**-exponent / sample_rate
        if 0 < round(value) < 256 and math.isclose(value, round(value), rel_tol=1e-6):
            return round(value), exponent
    raise ValueError(
        f"name selects a CiA 402 drive, which cannot represent a period of {1000 / sample_rate:g} "
        "ms; choose a sample_rate such as 250, 500 or 1000"
    )
