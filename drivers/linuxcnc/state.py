"""What LinuxCNC and the HAL component report, and what that means for the operator. No I/O."""

import re
from enum import IntEnum
from typing import NamedTuple


class Ending(IntEnum):
    """Of a trial's stretch, as in sparse_ilc.comp."""

    NONE = 0
    FINISHED = 1
    ABORTED = 2
    FEED_HOLD = 3
    FOLLOWING_ERROR = 4
    EMERGENCY_STOP = 5
    MACHINE_OFF = 6
    OTHER_SETPOINT = 7
    OVER_LIMIT = 8
    NODE_LOST = 9
    CANCELLED = 10


class State(NamedTuple):
    """The result of `Bridge.poll`."""

    arm: int
    loaded: int
    trial_outcome: int
    trial_row: int
    interruptions: int
    sees_aborts: bool
    rows: list[list[float]]  # that were recorded since the last poll
    is_loading: bool
    in_emergency_stop: bool
    is_on: bool
    unhomed: list[int]
    is_idle: bool
    is_at_rest: bool
    is_paused: bool
    position: list[float]  # that is commanded, for each axis
    has_had_error: bool  # in any G-code since LinuxCNC started
    last_line: str  # that the interpreter executed
    overrides: list[float]  # of the feed and of rapid moves

    @property
    def switched_off(self) -> str | None:
        if self.in_emergency_stop:
            return (
                "LinuxCNC is in emergency stop. When that is safe, release it and switch the "
                "machine on at LinuxCNC's own controls"
            )
        if not self.is_on:
            return "the machine is off. Switch it on at LinuxCNC's own controls"
        return None

    @property
    def not_ready(self) -> str | None:
        """What the operator must do before a trial can start."""
        if self.switched_off:
            return self.switched_off
        if self.unhomed:
            joints = ", ".join(map(str, self.unhomed))
            return f"the machine is not homed (joint {joints}). Home it at LinuxCNC's own controls"
        if self.is_paused:
            return "LinuxCNC is paused. Resume or abort at its own controls"
        if not (self.is_idle and self.is_at_rest):
            return "LinuxCNC is running a program or moving. Let it finish, or abort it there"
        return None

    @property
    def reached_m2(self) -> bool:
        words = re.sub(r"\(.*?\)|;.*|\s", "", self.last_line.upper())
        return bool(re.search(r"M0*(2|30)(?!\d)", words))

    @property
    def override_text(self) -> str | None:
        feed, rapid = self.overrides
        if feed == rapid == 1:
            return None
        return f"the feed override is at {feed:.0%}, and the rapid override at {rapid:.0%}"

    @property
    def ending(self) -> Ending:
        return Ending.NONE if self.arm else Ending(self.trial_outcome)

    @property
    def fault(self) -> str | None:
        """Why the component ended the stretch, if that is a fault and not just an interruption."""
        return _FAULTS.get(self.ending)

    @property
    def discard(self) -> str:
        """Why the trial must be played again; empty if it need not."""
        if self.ending is Ending.FEED_HOLD:
            return f"the feed was held at sample {self.trial_row}"
        if self.ending is not Ending.OTHER_SETPOINT:
            return ""
        cause = self.override_text or (
            "the program, an offset or the maximum velocity has changed, the stretch has no "
            "lead-in as in docs/linuxcnc.md, or task.samples reaches past a dwell"
        )
        return (
            f"its setpoint differs from the first trial's at sample {self.trial_row}; {cause}. "
            "Restore the move as it was, or start a new run"
        )


INTERRUPTED = "LinuxCNC has aborted, by itself or at its controls, so no further trial starts"
_FAULTS = {
    Ending.FOLLOWING_ERROR: (
        "LinuxCNC stopped on a following error. Lower the limit on the command or check the "
        "model, and switch the machine on at LinuxCNC's own controls"
    ),
    Ending.OVER_LIMIT: "the command exceeds [SPARSE_ILC]LIMIT, which has been lowered; restore it",
    Ending.NODE_LOST: "LinuxCNC did not hear from the node for 2 s; stop other work there",
    Ending.CANCELLED: "another program replaced or disarmed the trial's table; end that program",
}
