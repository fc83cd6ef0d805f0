"""Every message. Fields travel in the order written here; new ones may only be appended.

An appended field defaults to None, for a sender that lacks it. A message ends at its first None.
A keyword-only field does not travel by itself: it says how the others may be encoded.
"""

from dataclasses import dataclass, field

from sparse_ilc.protocol.signals import Array
from sparse_ilc.protocol.wavelets import Expansion
from sparse_ilc.protocol.wire import Extension

# From the learner


@dataclass(frozen=True)
class Hello:
    """Asks for a session. `nonce` tells a repeat from a new hello; `owner` names the run."""

    nonce: int
    owner: int
    extensions: int | None = None  # that the learner knows


@dataclass(frozen=True)
class Enable:
    """Energise, hold the measured position, and measure the noise there."""


@dataclass(frozen=True, eq=False)
class Task:
    """The reference for all trials until the next task. Nothing moves.

    Errors come back rounded to `error_step`, `(1, outputs)`; where that is 0, they are exact.
    """

    reference: Array
    error_step: Array
    error_bits: int | None = None  # the step is raised where an error would take more bits


@dataclass(frozen=True, eq=False)
class Expect:
    """The setpoint that a machine with its own move must repeat, until the next task."""

    setpoint: Array


@dataclass(frozen=True, eq=False)
class Command:
    """The feedforward for one trial. Nothing moves."""

    trial: int
    checksum: int
    feedforward: Array
    expansion: Expansion | None = field(default=None, kw_only=True)  # of `feedforward`


@dataclass(frozen=True)
class Start:
    """Play the loaded command, if its trial and checksum match."""

    trial: int
    checksum: int


@dataclass(frozen=True)
class Release:
    """De-energise and end the session: after the move under way, or, with `halt`, after braking."""

    halt: bool


@dataclass(frozen=True)
class Recall:
    """Requests the last trial that this owner finished: its `trace`, or else its command."""

    trial: int
    trace: bool


@dataclass(frozen=True)
class Alive:
    """Keep-alive while the learner computes. It has no reply, and its number is ignored."""


# From an operator, without a session


@dataclass(frozen=True)
class Status:
    pass


@dataclass(frozen=True)
class Stop:
    """Brake, disable the machine, and latch a fault."""


@dataclass(frozen=True)
class Reset:
    """Clear the fault, if it has this id. Nothing is energised."""

    fault_id: int


# From the node


@dataclass(frozen=True)
class Welcome:
    """Its envelope names the new session. `lacking` lists the real-time resources denied."""

    sample_rate: float
    inputs: int
    outputs: int
    virtual_time: bool
    own_clock: bool
    lacking: str
    extensions: int | None = None  # those of the Hello that the node knows too
    owns_move: bool | None = None  # the machine plays its own move, whatever the task's reference


@dataclass(frozen=True, eq=False)
class Enabled:
    """Each signal but `controller` has one sample. A limit or a step of 0 means none."""

    noise_rms: Array  # of the error while standing still under feedback
    position: Array  # at which the stage is held
    command_limit: Array  # the largest command that the node accepts
    error_limit: Array  # limits.following_error
    command_step: Array  # the machine rounds commands to multiples of this
    standing_error: Array | None = None  # the mean error while standing still
    holding_effort: Array | None = None  # added to the effort in every tick
    effort_limit: Array | None = None  # limits.effort, on feedback, command and holding effort
    feeds_reference: bool | None = None  # the command is added to the reference, not the effort
    controller_states: int | None = None
    controller: Array | None = None  # the sampled feedback [[A, B], [C, D]], row by row on one axis


@dataclass(frozen=True)
class Accepted:
    pass


@dataclass(frozen=True)
class Busy:
    """Answers the repeat of a request that is still being carried out."""


@dataclass(frozen=True, eq=False)
class Trace:
    """A finished trial. `checksum` is of the command that was played. Times are in seconds."""

    trial: int
    checksum: int
    error: Array
    settled: bool
    duration: float
    late_ticks: int
    worst_lateness: float
    saturated_ticks: int
    median_lateness: float
    lateness_99: float
    discard: str | None = None  # why nothing may be learned from it; empty if it may
    setpoint: Array | None = None  # that the machine recorded, unless one was expected


@dataclass(frozen=True, eq=False)
class Kept:
    """The command of a recalled trial, if the node has `held` that; else one sample of zeros."""

    held: bool
    feedforward: Array
    expansion: Expansion | None = field(default=None, kw_only=True)  # of `feedforward`


@dataclass(frozen=True)
class Report:
    """Answers an operator. Without a fault, its id is 0 and its texts are empty."""

    state: str
    energised: bool
    fault_id: int
    cause: str
    detail: str
    lacking: str
    warnings: str | None = None  # about the machine, one on each line
    resetting: bool | None = None  # it is not yet known whether a reset has cleared the fault


@dataclass(frozen=True)
class Refused:
    """The request changed nothing."""

    reason: str


@dataclass(frozen=True)
class Fault:
    """The node is disabled until it is reset. `cause` is for programs, `detail` for people."""

    cause: str
    detail: str


Request = Hello | Enable | Task | Expect | Command | Start | Release | Recall
Operation = Status | Stop | Reset
Reply = Welcome | Enabled | Accepted | Busy | Trace | Refused | Fault | Kept | Report
Message = Request | Alive | Operation | Reply

KINDS: dict[int, type[Message]] = {
    1: Hello,
    2: Enable,
    3: Task,
    4: Command,
    5: Start,
    6: Release,
    7: Recall,
    8: Alive,
    9: Expect,
    32: Status,
    33: Stop,
    34: Reset,
    64: Welcome,
    65: Enabled,
    66: Accepted,
    67: Busy,
    68: Trace,
    69: Refused,
    70: Fault,
    71: Kept,
    72: Report,
}


@dataclass(frozen=True)
class Envelope:
    """Requests are numbered upward within a session, and a reply carries its request's number."""

    session: int
    number: int
    message: Message
    extensions: Extension = field(default=Extension.NONE, kw_only=True, compare=False)
