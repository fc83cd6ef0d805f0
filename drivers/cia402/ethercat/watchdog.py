"""The SyncManager watchdog of a slave controller, which each write of the outputs feeds."""

from collections.abc import Sequence

from sparse_ilc.drivers.base import DriverError
from sparse_ilc.drivers.cia402.ethercat import al_states, frames
from sparse_ilc.drivers.cia402.ethercat import registers as r
from sparse_ilc.drivers.cia402.ethercat.al_states import DISAPPEARED
from sparse_ilc.drivers.cia402.ethercat.port import Port
from sparse_ilc.drivers.cia402.profile import waiting
from sparse_ilc.drivers.cia402.profile.objects import Entry

TIME = Entry("watchdog time register", r.WATCHDOG_TIME, 0, 2)  # in ms, or 0 if it is not ours
_DIVIDER, _STEPS_PER_MS = 2498, 10  # steps of 100 µs, as after a reset
_REACTION_SECONDS = 0.05  # of a firmware, once the watchdog has run out
_AFTER_RESET = 1000  # steps. Ours are one more than a whole ms, so they never look alike.


def read_time(port: Port, position: int) -> int:
    (steps,) = port.ask(frames.read(position, r.WATCHDOG_TIME, 2))
    if steps is None:
        raise DriverError(f"drive {position} {DISAPPEARED}")
    return _milliseconds(steps)


def write_time(port: Port, position: int, milliseconds: int) -> None:
    steps = milliseconds * _STEPS_PER_MS + 1 if milliseconds else _AFTER_RESET
    port.ask(
        frames.write(position, r.WATCHDOG_DIVIDER, "H", _DIVIDER),
        frames.write(position, r.WATCHDOG_TIME, "H", steps),
    )


def forget_time(port: Port, position: int) -> None:
    """If it is ours. The slave need not have an address."""
    request = frames.read(position, r.WATCHDOG_TIME, 2, frames.APRD)
    if _milliseconds(port.ask(request)[0] or 0):
        port.ask(frames.Datagram(frames.APWR, request.address, _AFTER_RESET.to_bytes(2, "little")))


def _milliseconds(steps: int) -> int:
    return steps // _STEPS_PER_MS if steps % _STEPS_PER_MS == 1 else 0


def is_running(port: Port, position: int) -> bool:
    """While outputs are being written."""
    divider, control, status = port.ask(
        frames.read(position, r.WATCHDOG_DIVIDER, 2),
        frames.read(position, r.OUTPUTS_SM + 4, 1),
        frames.read(position, r.WATCHDOG_STATUS, 2),
    )
    return bool(divider == _DIVIDER and (control or 0) & r.TRIGGERS_WATCHDOG and (status or 0) & 1)


def trip(port: Port, positions: Sequence[int], seconds: float) -> list[int]:
    """Send no outputs for the watchdog's time. Returns the drives that stay in OP all the same."""
    deaf = list(positions)

    def have_left() -> bool:
        statuses = zip(positions, al_states.read_statuses(port, positions), strict=True)
        deaf[:] = [each for each, status in statuses if not status or status.state == r.State.OP]
        return not deaf

    waiting.wait_until(have_left, seconds + max(seconds, _REACTION_SECONDS), 0.002)
    return deaf
