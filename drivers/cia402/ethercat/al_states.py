"""The EtherCAT state machine: requesting a state, and a slave's AL status in words."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from sparse_ilc.drivers.base import DriverError
from sparse_ilc.drivers.cia402.ethercat import frames
from sparse_ilc.drivers.cia402.ethercat import registers as r
from sparse_ilc.drivers.cia402.ethercat.port import Port
from sparse_ilc.drivers.cia402.ethercat.registers import State
from sparse_ilc.drivers.cia402.profile import waiting

STATUS_BYTES = 6  # with the code
STATE_SECONDS = 7.0  # some vendors allow 10 s for OP, but the node would take that for a hang
DISAPPEARED = "has disappeared from the bus. Check its power, and the cable that leads to it"

_WATCHDOG = "No outputs reached it for driver.watchdog; the node probably stalled"
_MAPPING = "It does not accept its PDOs; `sparse-ilc check-drive` shows what it can do"
_TIMING = "Frames probably came late; see `sparse-ilc check-host` and driver.sync_shift"
_PERIOD = "Choose a sample_rate that its manual allows"
_HINTS = {
    0x1B: _WATCHDOG,
    **dict.fromkeys((0x17, 0x1D, 0x1E, 0x24, 0x25), _MAPPING),
    **dict.fromkeys((0x1A, 0x2C, 0x32, 0x33, 0x34), _TIMING),
    **dict.fromkeys((0x2E, 0x30, 0x35, 0x36), _PERIOD),
}


class Status(NamedTuple):
    state: int
    has_error: bool
    code: int

    @classmethod
    def of(cls, registers: int) -> "Status":
        return cls(registers & 0x0F, bool(registers & r.ERROR), registers >> 32)

    def is_in(self, state: State) -> bool:
        return self.state == state and not self.has_error

    def __str__(self) -> str:
        import pysoem

        state = State(self.state) if self.state in list(State) else f"state {self.state}"
        words = pysoem.al_status_code_to_string(self.code)
        if self.code >= 0x8000:
            words = "the manufacturer's own"
        hint = _HINTS.get(self.code, "See its display and its manual")
        return f"{state!s}, with AL status code 0x{self.code:04X} ({words.lower()}). {hint}"


def status_request(position: int) -> frames.Datagram:
    return frames.read(position, r.AL_STATUS, STATUS_BYTES)


def read_statuses(port: Port, positions: Sequence[int]) -> list[Status | None]:
    """None for a slave that does not answer to its address."""
    answers = port.ask(*map(status_request, positions))
    return [None if each is None else Status.of(each) for each in answers]


def bring_to(
    port: Port,
    positions: Sequence[int],
    state: State,
    tick: Callable[[], object] = lambda: waiting.sleep(0.001),
) -> None:
    """`tick` keeps the cycle running meanwhile. Going down to PRE-OP acknowledges any error."""
    is_down = state is State.PRE_OP
    port.ask(
        *(frames.write(each, r.AL_CONTROL, "H", state | r.ERROR * is_down) for each in positions)
    )
    late: dict[int, Status] = {}

    def have_arrived() -> bool:
        tick()
        late.clear()
        for position, status in zip(positions, read_statuses(port, positions), strict=True):
            if status is None:
                raise DriverError(f"drive {position} {DISAPPEARED}")
            if status.has_error and not is_down:
                raise DriverError(f"drive {position} refused {state!s}. It is in {status}")
            if not status.is_in(state):
                late[position] = status
        return not late

    if not waiting.wait_until(have_arrived, STATE_SECONDS):
        position, status = next(iter(late.items()))
        raise DriverError(
            f"drive {position} did not reach {state!s} in {STATE_SECONDS:g} s. It is in {status}"
        )
