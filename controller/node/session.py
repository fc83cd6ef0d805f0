"""One learner's session: its loaded task and command, and the checks on its requests."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from sparse_ilc.controller.node.settings import NodeSettings
from sparse_ilc.drivers.base import Array
from sparse_ilc.protocol.integers import at_most_bits, rounded
from sparse_ilc.protocol.messages import (
    Accepted,
    Command,
    Enable,
    Enabled,
    Expect,
    Kept,
    Recall,
    Refused,
    Release,
    Reply,
    Request,
    Start,
    Task,
    Trace,
)
from sparse_ilc.protocol.signals import checksum
from sparse_ilc.protocol.states import OutOfOrderError, State, state_after
from sparse_ilc.protocol.wire import MAX_VALUES


class Machine(Protocol):
    """Each call starts a job. Its reply, if it has one, arrives later."""

    @property
    def alive(self) -> bool: ...

    @property
    def busy(self) -> bool: ...

    @property
    def energised(self) -> bool: ...

    @property
    def lacking(self) -> str: ...

    @property
    def warnings(self) -> str: ...

    @property
    def resetting(self) -> bool: ...

    def reset(self) -> None: ...

    def enable(self) -> None: ...

    def play(
        self, trial: int, reference: Array, feedforward: Array, setpoint: Array | None
    ) -> None: ...

    def disable(self, *, halt: bool) -> None: ...


class _RefusedError(Exception):
    pass


@dataclass(frozen=True, eq=False)
class _Finished:
    owner: int
    command: Command
    trace: Trace


_DEFERRED_REPLY: dict[type[Request], type[Reply]] = {
    Enable: Enabled,
    Start: Trace,
    Release: Accepted,
}


class Session:
    def __init__(
        self, settings: NodeSettings, machine: Machine, state: State, owner: int = 0
    ) -> None:
        self._settings, self._machine, self._owner = settings, machine, owner
        self.state = state
        outputs = settings.driver.outputs
        self._task = Task(np.zeros((0, outputs)), np.zeros((1, outputs)))
        self._command = Command(0, 0, np.zeros((0, len(settings.command_limit))))
        self._setpoint: Array | None = None
        self._last_trial = 0
        self._awaited: type[Reply] | None = None
        self._finished: _Finished | None = None

    @property
    def playing(self) -> bool:
        return self._awaited is Trace and self.state is not State.IDLE

    def successor(self, owner: int) -> "Session":
        """The next session.

        It inherits the last trial, which a dead learner may not have stored.
        """
        session = Session(self._settings, self._machine, State.CONNECTED, owner)
        session._finished = self._finished
        return session

    def complete(self, reply: Reply) -> Reply | None:
        """Convert the loop's result for the learner. None if a different reply is awaited."""
        if isinstance(reply, Trace):
            steps = at_most_bits(reply.error, self._task.error_step, self._task.error_bits)
            reply = replace(reply, error=rounded(reply.error, steps))
            self._finished = _Finished(self._owner, self._command, reply)
        if type(reply) is not self._awaited:
            return None
        self._awaited = None
        return reply

    def handle(self, request: Request) -> Reply | None:
        """The reply, or None if the machine will give it. A refusal changes nothing."""
        try:
            next_state = state_after(self.state, request)
            reply = self._execute(request)
        except (OutOfOrderError, _RefusedError) as refusal:
            return Refused(str(refusal))
        self.state, self._awaited = next_state, _DEFERRED_REPLY.get(type(request))
        return reply

    def _execute(self, request: Request) -> Reply | None:
        match request:
            case Task():
                self._check_task(request)
                self._task, self._setpoint = request, None
                return Accepted()
            case Expect(setpoint):
                if not self._settings.owns_move or setpoint.shape != self._task.reference.shape:
                    raise _RefusedError("the setpoint does not fit this machine and its task")
                self._setpoint = setpoint
                return Accepted()
            case Recall(trial, wants_trace):
                kept = self._finished
                if not kept or (kept.owner, kept.trace.trial) != (self._owner, trial):
                    return Kept(False, np.zeros((1, 1)))
                if wants_trace:
                    return kept.trace
                return Kept(True, kept.command.feedforward, expansion=kept.command.expansion)
            case Command():
                self._check_command(request)
                self._command = request
                return Accepted()
            case Start(trial, named):
                if (trial, named) != (self._command.trial, self._command.checksum):
                    raise _RefusedError("the start does not name the loaded trial and command")
                self._last_trial = trial
                signals = self._task.reference, self._command.feedforward, self._setpoint
                self._machine.play(trial, *signals)
            case Enable():
                self._machine.enable()
            case Release(halt):
                self._machine.disable(halt=halt)
        return None

    def _check_task(self, task: Task) -> None:
        driver, reference = self._settings.driver, task.reference
        if reference.shape[1] != driver.outputs or task.error_step.shape != (1, driver.outputs):
            raise _RefusedError(
                f"the reference has {reference.shape[1]} axes, but the stage has {driver.outputs}"
            )
        if len(reference) * len(self._settings.command_limit) > MAX_VALUES:
            raise _RefusedError(f"the task's commands would have more than {MAX_VALUES} values")
        if (task.error_step < 0).any():
            raise _RefusedError("error_step must not be negative")
        if task.error_bits is not None and not 1 <= task.error_bits <= 53:
            raise _RefusedError("error_bits must be from 1 to 53")
        low, high = self._settings.limits.travel.T
        if not (inside := (low <= reference) & (reference <= high)).all():
            sample, axis = np.argwhere(~inside)[0]
            raise _RefusedError(
                f"the reference reaches {reference[sample, axis]:.6g} on axis {axis}, outside "
                f"limits.travel = [{low[axis]:g}, {high[axis]:g}]. Shorten the move, or check its "
                "unit"
            )

    def _check_command(self, command: Command) -> None:
        limits = self._settings.command_limit
        shape = len(self._task.reference), len(limits)
        if command.feedforward.shape != shape:
            raise _RefusedError(
                f"the command has shape {command.feedforward.shape}, but the task needs {shape}"
            )
        if checksum(command.feedforward) != command.checksum:
            raise _RefusedError("the command does not match its checksum")
        if command.trial < self._last_trial:
            raise _RefusedError(
                f"trial {self._last_trial} has already started; trial numbers must not decrease"
            )
        peaks = np.abs(command.feedforward).max(axis=0)
        if (peaks > limits).any():
            axis = int(np.argmax(peaks / limits))
            key = "following_error" if self._settings.feeds_reference else "effort"
            if key == "effort" and np.any(self._settings.holding_effort):
                key = "effort − |node.holding_effort|"
            # The service recognises this refusal by the words "the command reaches".
            raise _RefusedError(
                f"the command reaches {peaks[axis]:.4g} on axis {axis}, beyond limits.{key} = "
                f"{limits[axis]:g}. Raise lam, w_f or w_df, check the model, or slow the move"
            )
