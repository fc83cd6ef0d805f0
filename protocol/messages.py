"""Every message. Fields travel in the order written here; new ones may only be appended."""

from dataclasses import dataclass

from sparse_ilc.protocol.signals import Array

# From the learner


@dataclass(frozen=True)
class Hello:
    """Asks for a session. `nonce` tells a repeat from another learner's hello."""

    nonce: int


@dataclass(frozen=True)
class Enable:
    """Energise, hold the measured position, and measure the noise there."""


@dataclass(frozen=True, eq=False)
class Task:
    """The reference for all trials until the next task. Nothing moves."""

    reference: Array


@dataclass(frozen=True, eq=False)
class Command:
    """The feedforward for one trial. Nothing moves."""

    trial: int
    checksum: int
    feedforward: Array


@dataclass(frozen=True)
class Start:
    """Play the loaded command, if it is this one."""

    trial: int
    checksum: int


@dataclass(frozen=True)
class Release:
    """De-energise and end the session: after the move under way, or, with `halt`, after braking."""

    halt: bool


# From the node


@dataclass(frozen=True)
class Welcome:
    """The envelope around it names the new session."""

    sample_rate: float
    inputs: int
    outputs: int
    virtual_time: bool


@dataclass(frozen=True, eq=False)
class Enabled:
    """`noise_rms`, `(1, outputs)`, is the error while standing still under feedback."""

    noise_rms: Array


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


@dataclass(frozen=True)
class Refused:
    """The request changed nothing."""

    reason: str


@dataclass(frozen=True)
class Fault:
    """The node is de-energised and stays so. `cause` is for programs, `detail` for people."""

    cause: str
    detail: str


Request = Hello | Enable | Task | Command | Start | Release
Reply = Welcome | Enabled | Accepted | Busy | Trace | Refused | Fault
Message = Request | Reply

KINDS: dict[int, type[Message]] = {
    1: Hello,
    2: Enable,
    3: Task,
    4: Command,
    5: Start,
    6: Release,
    64: Welcome,
    65: Enabled,
    66: Accepted,
    67: Busy,
    68: Trace,
    69: Refused,
    70: Fault,
}


@dataclass(frozen=True)
class Envelope:
    """Requests are numbered upward within a session, and a reply carries its request's number."""

    session: int
    number: int
    message: Message
