"""One drive: its units, its setpoints, and what it last reported. There is no I/O here."""

import math
from collections import deque
from dataclasses import dataclass

from sparse_ilc.drivers.base import MAX_LAG, DriverError
from sparse_ilc.drivers.cia402.profile import objects as o
from sparse_ilc.drivers.cia402.profile import states as s
from sparse_ilc.drivers.cia402.profile.error_codes import error_text
from sparse_ilc.drivers.cia402.profile.lag import Lag
from sparse_ilc.drivers.cia402.profile.modes import Mode
from sparse_ilc.drivers.cia402.profile.objects import Entry
from sparse_ilc.drivers.cia402.profile.restarts import RESTARTED, RestartMonitor

_MAX_TORQUE = 2**15 - 1


def _wrapped(counts: int) -> int:
    return (counts + 2**31) % 2**32 - 2**31


@dataclass(frozen=True)
class Scaling:
    """A negative `position_step` reverses the axis: the torque's sign follows it."""

    position_step: float
    rated_effort: float
    zero_count: int = 0
    rated_torque: float = 0.0  # what 0x6076 must be, if not `rated_effort` in mN·m


class Axis:
    def __init__(self, node: int, mode: Mode, scaling: Scaling, lag: Lag | None = None) -> None:
        self.node, self.mode, self.scaling, self.lag = node, mode, scaling, lag or Lag()
        self._position_step, self._zero = scaling.position_step, scaling.zero_count
        self._effort_step = math.copysign(scaling.rated_effort / 1000, scaling.position_step)
        self._effort_entry = mode.effort
        self.effort_limit = self.error_limit = math.inf  # the node's
        self.holding_effort = 0.0
        self.stays_in_quick_stop = False  # after it has stopped
        self.is_disabling = False  # emergencies are ignored until its faults are next read
        self.restarts = RestartMonitor()
        self.outputs: dict[Entry, int] = {o.MODE: mode.number}
        self.inputs: dict[Entry, int] = {}
        self.counts = self.speed = 0  # from `zero_count`, not wrapped; and for each cycle
        self._targets = deque([0] * (MAX_LAG + 1), maxlen=MAX_LAG + 1)  # newest first
        self.status = 0
        self.problem = ""  # the first problem that the drive has reported since its setup
        self.silence = ""  # why the last cycle was not answered, if it was not
        self.cleared_code = 0  # of the fault that the test of its watchdog left
        self.error_code = self.warning_code = 0  # of its latest emergency messages

    @property
    def position(self) -> float:
        return self.counts * self._position_step

    @property
    def error(self) -> float:
        counts = None if self.mode.feeds_reference else self.inputs.get(o.FOLLOWING_ERROR)
        if counts is None:
            counts = self._targets[self.lag.cycles] - self.counts
        return counts * self._position_step

    @property
    def effort(self) -> float:
        """The total effort; or our own part of it, if the drive does not report that."""
        torque = self.inputs.get(o.TORQUE)
        return (self.outputs[self._effort_entry] if torque is None else torque) * self._effort_step

    @property
    def has_moving_target(self) -> bool:
        return self._targets[0] != self._targets[1]

    @property
    def faulted(self) -> bool:
        return bool(self.problem) or s.has_fault(self.status)

    @property
    def is_awaited(self) -> bool:
        """Whether a cycle should wait for this drive, and so delay the others."""
        return not (self.has_reported or self.silence)

    @property
    def has_reported(self) -> bool:
        """Whether the drive itself has announced a problem."""
        return bool(self.problem) or self.restarts.has_restarted

    def start_at(self, raw: int) -> None:
        self.inputs.clear()
        self._move_to(raw)
        self.silence, self.is_disabling = "", False
        self.come_to_rest()

    def come_to_rest(self) -> None:
        self._targets.extend([self.counts] * len(self._targets))
        self.speed = 0

    def forget_turns(self) -> None:
        """After a restart, how often the count had wrapped no longer means anything."""
        self.counts = 0

    def torque(self, effort: float) -> int:
        """In thousandths of the rated torque."""
        torque = round(effort / self._effort_step)
        if abs(torque) > _MAX_TORQUE:
            raise DriverError(
                f"an effort of {effort:.4g} exceeds the torque range of drive {self.node}. Check "
                "driver.rated_effort and limits.effort"
            )
        return torque

    def command(self, controlword: int, position: float, effort: float) -> None:
        """Set the outputs of the next cycle."""
        outputs, target = self.outputs, round(position / self._position_step)
        self._targets.appendleft(target)
        outputs[o.CONTROLWORD] = controlword
        outputs[o.TARGET_POSITION] = _wrapped(target + self._zero)
        outputs[self._effort_entry] = self.torque(effort)

    def on_inputs(self) -> None:
        self.status, before = self.inputs.get(o.STATUSWORD, self.status), self.counts
        if (raw := self.inputs.get(o.POSITION)) is not None:
            self._move_to(raw)
        self.speed = self.counts - before

    def measure_lag(self) -> None:
        """After a cycle in which the drive followed its targets."""
        inputs = self.inputs
        if o.FOLLOWING_ERROR in inputs:
            self.lag.observe(self._targets, self.counts + inputs[o.FOLLOWING_ERROR])
        elif o.POSITION_DEMAND in inputs:
            ahead = _wrapped(inputs[o.POSITION_DEMAND] - inputs[o.POSITION])
            self.lag.observe(self._targets, self.counts + ahead)

    def on_emergency(self, code: int, *, is_error: bool) -> None:
        """An emergency with an error register of 0 is a warning, and the drive carries on."""
        if not code:
            return
        self.error_code = code
        if is_error and not self.is_disabling:
            self.problem = self.problem or f"reports {error_text(code)}"
        elif not is_error:
            self.warning_code = code

    def fault_text(self) -> str:
        code = self.error_code or self.inputs.get(o.ERROR_CODE)
        return f"has {error_text(code)}" if code else "has a fault. See its display"

    @property
    def runs_well(self) -> bool:
        """A short cut for the usual tick: if it holds, `diagnose` has nothing to say."""
        return (
            self.status & s.RUNNING_MASK == s.RUNNING
            and not (self.problem or self.silence or self.restarts.has_restarted)
            and not self._hides_its_error
        )

    def diagnose(self, *, enabled: bool) -> str:
        """Describe what is wrong after a cycle, or return an empty string."""
        if self.restarts.has_restarted:
            return RESTARTED
        if self.faulted:
            return self.problem or self.fault_text()
        if self.silence:
            return self.silence
        if enabled and not s.State.OPERATION_ENABLED.holds(self.status):
            return (
                f"has changed to {s.state_name(self.status)}. A limit switch or its "
                "safe-torque-off input was probably triggered"
            )
        if enabled and not self.is_following:
            return "ignores its setpoints. Check its limit switches"
        if enabled and self._hides_its_error:
            return (
                "is further than limits.following_error from its target, but its "
                f"{o.FOLLOWING_ERROR} does not show that. Its inputs have frozen; or it never "
                'fills that object in, and needs feedforward = "reference"'
            )
        return ""

    @property
    def _hides_its_error(self) -> bool:
        """The node's guards would be blind. A drive that only smooths its targets is exempt."""
        reported = self.inputs.get(o.FOLLOWING_ERROR)
        if reported is None or (reported and self.speed):
            return False
        beyond = max(min(self._targets) - self.counts, self.counts - max(self._targets))
        return beyond * abs(self._position_step) > self.error_limit >= abs(self.error)

    @property
    def is_in_mode(self) -> bool:
        """As far as the cycle shows."""
        return self.inputs.get(o.MODE_DISPLAY, self.mode.number) == self.mode.number

    @property
    def is_following(self) -> bool:
        return bool(self.status & (s.FOLLOWING | s.LIMITING))  # a limit may clear FOLLOWING

    def _move_to(self, raw: int) -> None:
        self.counts += _wrapped(raw - self._zero - self.counts)
