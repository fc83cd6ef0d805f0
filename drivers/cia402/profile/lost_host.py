"""A test of what drives really do when their host falls silent. It energises them at rest."""

from dataclasses import dataclass

import numpy as np

from sparse_ilc.drivers.base import DriverError
from sparse_ilc.drivers.cia402.profile import objects as o
from sparse_ilc.drivers.cia402.profile import states as s
from sparse_ilc.drivers.cia402.profile import waiting
from sparse_ilc.drivers.cia402.profile.axis import Axis
from sparse_ilc.drivers.cia402.profile.driver import ProfileDriver
from sparse_ilc.drivers.cia402.profile.error_codes import is_communication_error

POLL_SECONDS = 0.002
EARLIEST = 0.5  # of the watchdog's time, which runs from the last sign of life


@dataclass(frozen=True)
class Reaction:
    node: int
    stopped: bool  # it left "operation enabled" by itself
    seconds: float  # until it had stopped, or until the test gave up
    state: str
    travel: float  # in the user's unit


def lose_host(driver: ProfileDriver) -> list[Reaction]:
    """The driver must be connected. The drives end disabled, and without the test's own faults."""
    try:
        start = driver.enable()
        driver.exchange(np.array([axis.holding_effort for axis in driver.axes]), start)
        driver.bus.fall_silent()
        reactions = _observe(driver, dict(zip(driver.axes, start.tolist(), strict=True)))
    finally:
        driver.safe_output()
    faults = driver.present_faults()
    for axis, reaction in zip(driver.axes, reactions, strict=True):
        if reaction.seconds < driver.bus.watchdog * (EARLIEST if reaction.stopped else 1):
            _require_conclusive(axis, reaction, reactions, faults)
    driver.clear_fault()
    return reactions


def _require_conclusive(
    axis: Axis, early: Reaction, reactions: list[Reaction], faults: str
) -> None:
    """A drive may well stop before its watchdog is due if it misses the cycle itself."""
    if not early.stopped:
        raise DriverError(
            f"the test is inconclusive, because an axis had moved by "
            f"{max(each.travel for each in reactions):.3g} before the watchdog was due. If it "
            "carries a load, check node.holding_effort"
        )
    if axis.error_code and not is_communication_error(axis.error_code):
        raise DriverError(f"the test is inconclusive, because {faults}")


def _observe(driver: ProfileDriver, starts: dict[Axis, float]) -> list[Reaction]:
    """By parameter reads, which feed no watchdog. An axis that drifts ends the test early."""
    began, reactions = waiting.now(), dict[Axis, Reaction]()

    def is_over() -> bool:
        for axis, start in starts.items():
            if axis not in reactions or not reactions[axis].stopped:
                drive = driver.bus.reach(axis.node)
                status = drive.read(o.STATUSWORD)
                seconds = waiting.now() - began
                axis.start_at(drive.read(o.POSITION))
                stopped, travel = (
                    not s.State.OPERATION_ENABLED.holds(status),
                    abs(axis.position - start),
                )
                reactions[axis] = Reaction(
                    axis.node, stopped, seconds, s.state_name(status), travel
                )
        drifts = any(each.travel > axis.error_limit for axis, each in reactions.items())
        return drifts or all(each.stopped for each in reactions.values())

    waiting.wait_until(is_over, driver.bus.watchdog + waiting.TRANSITION_SECONDS, POLL_SECONDS)
    return list(reactions.values())
