"""The order in which requests may come. Both ends follow this one table."""

from enum import Enum

from sparse_ilc.protocol.messages import (
    Command,
    Enable,
    Expect,
    Hello,
    Recall,
    Release,
    Request,
    Start,
    Task,
)


class State(Enum):
    IDLE = "idle"  # no session
    CONNECTED = "connected"  # in a session, but not energised
    HOLDING = "holding"  # energised, without a task
    READY = "ready"  # with a task, but no command
    LOADED = "loaded"  # with a command that has not been played


# A start uses up its command, so the same start can never move the stage twice.
TRANSITIONS: dict[tuple[State, type[Request]], State] = {
    (State.IDLE, Hello): State.CONNECTED,
    (State.CONNECTED, Enable): State.HOLDING,
    (State.CONNECTED, Recall): State.CONNECTED,
    (State.HOLDING, Task): State.READY,
    (State.READY, Task): State.READY,
    (State.READY, Command): State.LOADED,
    (State.READY, Expect): State.READY,
    (State.LOADED, Task): State.READY,
    (State.LOADED, Command): State.LOADED,
    (State.LOADED, Start): State.READY,
    **{(state, Release): State.IDLE for state in State if state is not State.IDLE},
}


class OutOfOrderError(Exception):
    """A request that the table does not allow."""


def state_after(state: State, request: Request) -> State:
    try:
        return TRANSITIONS[state, type(request)]
    except KeyError:
        allowed = " or ".join(kind.__name__ for before, kind in TRANSITIONS if before is state)
        raise OutOfOrderError(
            f"{type(request).__name__} is out of order while {state.value}; send {allowed}"
        ) from None
