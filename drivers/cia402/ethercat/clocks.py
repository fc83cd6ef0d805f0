"""Distributed clocks: aligning the slaves' clocks, and starting SYNC0."""

from collections.abc import Sequence

from sparse_ilc.drivers.base import DriverError
from sparse_ilc.drivers.cia402.ethercat import frames
from sparse_ilc.drivers.cia402.ethercat import registers as r
from sparse_ilc.drivers.cia402.ethercat.al_states import DISAPPEARED
from sparse_ilc.drivers.cia402.ethercat.port import Port
from sparse_ilc.drivers.cia402.profile import waiting

ALIGNED_NS, ALIGNED_FRAMES, ALIGNING_SECONDS = 2000, 100, 2.0
START_SECONDS = 0.1  # a start time that has passed when SYNC0 is switched on is never reached
_MAGNITUDE = 2**31 - 1  # of a time difference, whose top bit is its sign


def time_distribution(reference: int) -> frames.Datagram:
    """It reads the reference clock, and corrects each later slave's clock with that."""
    return frames.read(reference, r.SYSTEM_TIME, 8, frames.FRMW)  # some slaves need all 64 bits


def align(port: Port, reference: int, drives: Sequence[int]) -> None:
    """pysoem sets the offsets and the cable delays. The drift takes many frames to correct."""
    port.master.config_dc()
    requests = [frames.read(each, r.SYSTEM_TIME_DIFFERENCE, 4) for each in drives]
    good, worst = 0, (0, 0)

    def are_aligned() -> bool:
        nonlocal good, worst
        _, *differences = port.ask(time_distribution(reference), *requests)
        latest = max(zip([(each or 0) & _MAGNITUDE for each in differences], drives, strict=True))
        good, worst = (good + 1, worst) if latest[0] <= ALIGNED_NS else (0, latest)
        return good >= ALIGNED_FRAMES

    if not waiting.wait_until(are_aligned, ALIGNING_SECONDS, pause=1e-4) and not good:
        raise DriverError(
            f"the distributed clock of drive {worst[1]} stays {worst[0] / 1000:.3g} µs from that "
            f"of slave {reference}. Check that every cable goes from an OUT port to an IN port"
        )


def start_sync0(port: Port, drives: Sequence[int], period: float) -> tuple[int, float]:
    """Returns the time of the first pulse, on the slaves' clocks and on ours.

    All drives get the same start. pysoem's `dc_sync` rounds each drive's own time to the period,
    which gives clocks of 32 and of 64 bits different phases.
    """
    sent = waiting.now()
    times = port.ask(*(frames.read(each, r.SYSTEM_TIME, 8) for each in drives))
    if None in times:
        raise DriverError(f"drive {drives[times.index(None)]} {DISAPPEARED}")
    start = max(each or 0 for each in times) + round(1e9 * START_SECONDS)
    for drive in drives:
        port.ask(
            frames.write(drive, r.SYNC_ACTIVATION, "H", 0),
            frames.write(drive, r.SYNC0_CYCLE, "I", round(1e9 * period)),
            frames.write(drive, r.SYNC0_START, "Q", start),
            frames.write(drive, r.SYNC_ACTIVATION, "H", r.SYNC0_ON),
        )
    return start, sent + START_SECONDS


def stop_sync0(port: Port, drive: int) -> None:
    port.ask(frames.write(drive, r.SYNC_ACTIVATION, "H", 0))
