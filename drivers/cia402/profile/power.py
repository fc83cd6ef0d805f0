"""Enabling and disabling drives, so that a load is never left without either torque or brake.

Theory of operation. A drive opens its brake after "enable operation", so the holding effort is sent
from the first step of enabling. It closes its brake after "disable operation", and keeps its torque
until that is done, so the voltage is removed only after the drive has left "operation enabled".
"""

import math
from collections import deque
from collections.abc import Callable, Collection, Sequence

from sparse_ilc.drivers.base import DriverError
from sparse_ilc.drivers.cia402.profile import objects as o
from sparse_ilc.drivers.cia402.profile import states as s
from sparse_ilc.drivers.cia402.profile import waiting
from sparse_ilc.drivers.cia402.profile.axis import Axis
from sparse_ilc.drivers.cia402.profile.error_codes import is_communication_error, may_be_a_watchdogs
from sparse_ilc.drivers.cia402.profile.fieldbus import Fieldbus
from sparse_ilc.drivers.cia402.profile.parameters import Parameters
from sparse_ilc.drivers.cia402.profile.states import State
from sparse_ilc.drivers.cia402.profile.waiting import wait_until

EDGE_SECONDS = 0.01  # a drive looks for the edge of a fault reset in its own cycle
RELAPSE_SECONDS = 0.05  # a fault whose cause remains may clear, and then return
DISABLING_PATIENCE = 0.05  # a silent drive must not hold up the others
LEAST_PATIENCE = 0.2  # for a drive that need not act on a parameter at all, or is the last of many
STANDSTILL_CYCLES, SETTLING_CYCLES = 20, 100


class _Watch:
    """An axis during a transition, in which the node's own guards do not run."""

    def __init__(self, axis: Axis) -> None:
        self.axis, self._origin, self._speed = axis, axis.position, axis.speed
        self._step = abs(axis.scaling.position_step)
        self._recent = deque([axis.counts], maxlen=STANDSTILL_CYCLES + 1)
        self._cycles, self._was_moving = 0, axis.has_moving_target
        self._halted_at = math.inf

    @property
    def target(self) -> float:
        """A load at rest must not sag, and an axis in motion must not be pulled back."""
        return self.axis.position if self._was_moving else self._origin

    @property
    def has_run_away(self) -> bool:
        """Whether it has gone further than it could have coasted."""
        coasted = abs(self._speed) * self._step * self._cycles
        return abs(self.axis.position - self._origin) > coasted + self.axis.error_limit

    @property
    def has_stopped(self) -> bool:
        return self._cycles >= self._halted_at + SETTLING_CYCLES

    def on_cycle(self) -> None:
        self._cycles += 1
        self._recent.append(self.axis.counts)
        # That it no longer advances needs no threshold for the sensor's noise.
        progress = (self._recent[-1] - self._recent[0]) * math.copysign(1, self._speed)
        if progress <= 0 and self._cycles >= STANDSTILL_CYCLES:
            self._halted_at = min(self._halted_at, self._cycles)


class PowerSequence:
    """`period` is 0 where the drives wait for the host, or the bus keeps the time."""

    def __init__(self, bus: Fieldbus, axes: Sequence[Axis], period: float) -> None:
        self._bus, self._axes, self._period = bus, axes, period

    def enable(self, check: Callable[[], None], upset: Collection[int] = ()) -> None:
        """`check` raises if a drive has a problem. For `upset`, see `is_upset`."""
        if caused := self._start(upset):
            self._reset(caused)
        for word, state in (
            (s.SHUTDOWN, State.READY_TO_SWITCH_ON),
            (s.SWITCH_ON, State.SWITCHED_ON),
        ):
            self._bring_to(state, word, check)
        for axis in self._axes:
            axis.come_to_rest()
        self._bring_to(
            State.OPERATION_ENABLED, s.ENABLE_OPERATION, check, [_Watch(a) for a in self._axes]
        )

    def disable(self, seconds: float, *, quick_stop: bool) -> None:
        """Each drive gets `seconds` to stop and close its brake before its voltage is removed."""
        watches, deadline = [_Watch(axis) for axis in self._axes], waiting.now() + seconds

        for axis in self._axes:  # a drive that has reported an error may still be enabled
            axis.problem, axis.is_disabling = "", True

        def word(watch: _Watch) -> int:
            status = watch.axis.status
            if waiting.now() >= deadline or watch.has_run_away:
                return s.DISABLE_VOLTAGE
            if State.OPERATION_ENABLED.holds(status):
                return s.QUICK_STOP if quick_stop else s.DISABLE_OPERATION
            is_over = watch.axis.stays_in_quick_stop and watch.has_stopped
            braking = State.QUICK_STOP_ACTIVE.holds(status) and not is_over
            return s.QUICK_STOP if braking else s.DISABLE_VOLTAGE

        def tick() -> bool:
            words = [word(watch) for watch in watches]
            self._cycle(words, watches, DISABLING_PATIENCE)
            return not any(
                each and axis.is_awaited for each, axis in zip(words, self._axes, strict=True)
            )

        while not tick():
            pass
        self._bus.stop(tick)

    def reset(self, nodes: Collection[int], upset: Collection[int]) -> None:
        """Disable all drives and reset these, in a cycle that energises nothing."""
        self._reset({*nodes, *self._start(upset)})
        self._bus.stop(self._idle)

    def _start(self, upset: Collection[int]) -> set[int]:
        """Returns the drives whose fault, to judge by its code, the driver itself has caused."""
        sound = [axis for axis in self._axes if not s.has_fault(axis.status)]
        has_tripped, caused = self._bus.start(self._idle), set()
        for axis in (each for each in sound if s.has_fault(each.status)):
            code = axis.inputs.get(o.ERROR_CODE, 0)
            if has_tripped and may_be_a_watchdogs(code):
                axis.cleared_code = code
                caused.add(axis.node)
            elif axis.node in upset and (not code or is_communication_error(code)):
                caused.add(axis.node)
        return caused

    def _reset(self, nodes: Collection[int]) -> None:
        """As `reset_faults`. The caller checks the result."""

        def is_cleared() -> bool:
            self._cycle([s.FAULT_RESET * (axis.node in nodes) for axis in self._axes])
            return not any(s.has_fault(axis.status) for axis in self._axes if axis.node in nodes)

        wait_until(self._idle, EDGE_SECONDS)
        wait_until(is_cleared)
        wait_until(self._idle, RELAPSE_SECONDS)

    def _idle(self) -> bool:
        """One cycle without voltage. As a condition, it never holds."""
        self._cycle([s.DISABLE_VOLTAGE] * len(self._axes))
        return False

    def _bring_to(
        self, state: State, word: int, check: Callable[[], None], watches: Sequence[_Watch] = ()
    ) -> None:
        def late() -> list[Axis]:
            # Bit 12 follows the state only once a brake has opened.
            return [
                a
                for a in self._axes
                if not state.holds(a.status)
                or (watches and not a.is_following)
                or (state is State.SWITCHED_ON and not a.is_in_mode)
            ]

        def arrived() -> bool:
            self._cycle([word] * len(self._axes), watches)
            check()
            for watch in watches:
                if watch.has_run_away:
                    raise DriverError(
                        f"drive {watch.axis.node} moved by more than limits.following_error while "
                        "being enabled. If the axis carries a load, check node.holding_effort"
                    )
            return not late()

        if wait_until(arrived):
            return
        axis = late()[0]
        if state.holds(axis.status) and not axis.is_in_mode:
            raise DriverError(
                f"drive {axis.node} stays in mode {axis.inputs[o.MODE_DISPLAY]} instead of "
                f"{axis.mode.number}. Check driver.mode, and the drive's manual"
            )
        if state.holds(axis.status):
            raise DriverError(
                f"drive {axis.node} is enabled, but ignores its setpoints (bit 12 of its "
                "statusword stays 0). Check its brake and its limit switches"
            )
        raise DriverError(
            f"drive {axis.node} stays in {s.state_name(axis.status)}. "
            "Check its motor supply, and its enable and safe-torque-off inputs"
        )

    def _cycle(
        self, words: Sequence[int], watches: Sequence[_Watch] = (), patience: float = math.inf
    ) -> None:
        """Without watches, the target tracks the measured position, so enabling moves nothing."""
        due = waiting.now() + self._period
        targets = [watch.target for watch in watches] or [axis.position for axis in self._axes]
        for axis, word, target in zip(self._axes, words, targets, strict=True):
            effort = 0.0 if word in (s.DISABLE_VOLTAGE, s.FAULT_RESET) else axis.holding_effort
            axis.command(word, target, effort)
        self._bus.cycle(patience)
        for watch in watches:
            watch.on_cycle()
        waiting.sleep(due - waiting.now())


def is_upset(drive: Parameters) -> bool:
    """Some drives take even an orderly end of the cycle for a loss of communication.

    Their statusword shows no fault until the next cycle. One that it does show is the operator's.
    """
    code = drive.get(o.ERROR_CODE) or 0
    return is_communication_error(code) and not s.has_fault(drive.read(o.STATUSWORD))


def begin_disabling(drive: Parameters, axis: Axis) -> None:
    """Without the cycle, for a drive that a dead loop has left enabled or that sends no inputs."""
    if State.OPERATION_ENABLED.holds(drive.read(o.STATUSWORD)):
        drive.accepts(axis.mode.effort, axis.torque(axis.holding_effort))
        drive.write(o.CONTROLWORD, s.DISABLE_OPERATION)


def finish_disabling(drive: Parameters, axis: Axis, deadline: float) -> None:
    wait_until(
        lambda: not s.is_energised(drive.read(o.STATUSWORD)), deadline - waiting.now(), 0.002
    )
    drive.accepts(o.CONTROLWORD, s.DISABLE_VOLTAGE)  # some drives take it only in the cycle
    seconds = max(deadline + waiting.TRANSITION_SECONDS - waiting.now(), LEAST_PATIENCE)
    if not wait_until(lambda: s.is_disabled(drive.read(o.STATUSWORD)), seconds, 0.002):
        raise DriverError(f"drive {drive.node} does not disable. Use the emergency stop")
    if axis.holding_effort:
        drive.accepts(axis.mode.effort, 0)


def reset_faults(drives: Sequence[Parameters], seconds: float) -> None:
    """Give each drive the rising edge, and time to act on it. The caller checks the result."""

    def write(word: int) -> None:
        for drive in drives:
            drive.write(o.CONTROLWORD, word)
        waiting.sleep(EDGE_SECONDS)

    write(s.DISABLE_VOLTAGE)
    write(s.FAULT_RESET)
    wait_until(
        lambda: not any(s.has_fault(drive.read(o.STATUSWORD)) for drive in drives),
        seconds,
        EDGE_SECONDS,
    )
    write(s.DISABLE_VOLTAGE)
    waiting.sleep(RELAPSE_SECONDS)
