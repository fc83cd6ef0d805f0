"""What one learner has loaded into the node, and whether its next request is in order."""

from typing import Protocol

import numpy as np

from sparse_ilc.controller.node.settings import NodeSettings
from sparse_ilc.drivers.base import Array
from sparse_ilc.protocol.messages import (
    Accepted,
    Command,
    Enable,
    Refused,
    Release,
    Reply,
    Request,
    Start,
    Task,
)
from sparse_ilc.protocol.signals import checksum
from sparse_ilc.protocol.states import OutOfOrderError, State, state_after
from sparse_ilc.protocol.wire import MAX_VALUES


class Machine(Protocol):
    """Each call starts work whose reply comes later."""

    def enable(self) -> None: ...

    def play(self, trial: int, reference: Array, feedforward: Array) -> None: ...

    def disable(self, *, halt: bool) -> None: ...


class _RefusedError(Exception):
    pass


class Session:
    def __init__(self, settings: NodeSettings, machine: Machine) -> None:
        self._settings, self._machine = settings, machine
        self.state = State.CONNECTED
        self._reference: Array = np.zeros((0, settings.driver.outputs))
        self._command = Command(0, 0, np.zeros((0, settings.driver.inputs)))
        self._last_trial = -1

    def handle(self, request: Request) -> Reply | None:
        """The reply, or None if the machine will give it. A refusal changes nothing."""
        try:
            following = state_after(self.state, request)
            reply = self._carry_out(request)
        except (OutOfOrderError, _RefusedError) as refusal:
            return Refused(str(refusal))
        self.state = following
        return reply

    def _carry_out(self, request: Request) -> Reply | None:
        match request:
            case Task(reference):
                self._check_task(reference)
                self._reference = reference
                return Accepted()
            case Command():
                self._check_command(request)
                self._command = request
                return Accepted()
            case Start(trial, named):
                if (trial, named) != (self._command.trial, self._command.checksum):
                    raise _RefusedError("the start names another trial or command than is loaded")
                self._last_trial = trial
                self._machine.play(trial, self._reference, self._command.feedforward)
            case Enable():
                self._machine.enable()
            case Release(halt):
                self._machine.disable(halt=halt)
        return None

    def _check_task(self, reference: Array) -> None:
        driver = self._settings.driver
        if reference.shape[1] != driver.outputs:
            raise _RefusedError(
                f"the reference has {reference.shape[1]} axes, but the stage has {driver.outputs}"
            )
        if len(reference) * driver.inputs > MAX_VALUES:
            raise _RefusedError(f"the task's commands would have more than {MAX_VALUES} values")

    def _check_command(self, command: Command) -> None:
        shape = len(self._reference), self._settings.driver.inputs
        if command.feedforward.shape != shape:
            raise _RefusedError(
                f"the command has shape {command.feedforward.shape}, but the task needs {shape}"
            )
        if checksum(command.feedforward) != command.checksum:
            raise _RefusedError("the command does not match its checksum")
        if command.trial <= self._last_trial:
            raise _RefusedError(f"trial {self._last_trial} has been started; numbers must rise")
        peaks, limits = np.abs(command.feedforward).max(axis=0), self._settings.limits.effort
        if (peaks > limits).any():
            axis = int(np.argmax(peaks / limits))
            raise _RefusedError(
                f"the command reaches {peaks[axis]:.4g} on axis {axis}, beyond limits.effort = "
                f"{limits[axis]:g}. Raise lam, w_f or w_df, check the model, or slow the move"
            )
