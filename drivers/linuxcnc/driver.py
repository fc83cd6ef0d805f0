"""The `linuxcnc` driver: each trial is one run of the user's own G-code program.

Theory of operation. A trial opens the program, streams the table into the HAL component, arms it
with the table's checksum, and starts the program. From there on, the component alone decides in
each servo cycle whether the feedforward is played. The driver only collects the recorded rows, and
waits for the program's end. A trial is written as a generator that yields wherever it waits, and
`status` advances it.

Whatever the operator stops stays stopped: an abort is a fault, also between two trials.
"""

import math
import time
from collections.abc import Callable, Generator
from pathlib import Path
from typing import Any

import numpy as np

from sparse_ilc.drivers import options
from sparse_ilc.drivers.base import Array, DriverError
from sparse_ilc.drivers.linuxcnc.client import BridgeClient
from sparse_ilc.drivers.linuxcnc.setup import Setup
from sparse_ilc.drivers.linuxcnc.state import INTERRUPTED, State
from sparse_ilc.drivers.linuxcnc.table import MAX_JOINTS, Use, records
from sparse_ilc.drivers.trial import Recording, TrialDriver

POLL_SECONDS = 0.01
PATIENCE_SECONDS = 3.0  # for what LinuxCNC does without moving far
SCREEN_SECONDS = 0.5  # after a program, in which a screen changes the mode by itself
CAUSE_SECONDS = 0.3  # an emergency stop shows as an abort first, and its message comes last
REST_SAMPLES, REST_SECONDS = 1000, 1.0  # the noise is measured for the shorter of these
RECORDS_PER_CALL = 2048

Waiting = Generator[None, None, None]


class LinuxCncDriver(TrialDriver):
    def __init__(
        self,
        sample_rate: float,
        *,
        program: Path,
        joints: list[int],
        python: str | list[str] = "/usr/bin/python3",
        clock: str = "own",
        feeds_reference: bool = False,
    ) -> None:
        self._joints = _joint_numbers(joints)
        self.inputs = self.outputs = len(self._joints)
        self._python = _command_words(python)
        self.own_clock = options.one_of(clock, "clock", ("own", "lock-step")) == "own"
        self._program, self._dt, self._feeds_reference = program, 1 / sample_rate, feeds_reference
        self._command_limit: Array = np.zeros(self.inputs)
        self._bridge: BridgeClient | None = None
        self._setup: Setup | None = None
        self._state: State | None = None
        self._rows: list[list[float]] = []
        self._interruptions: int | None = None  # the component's count, while trials may start
        self._position: list[float] = []  # where the last trial left the machine
        self._ended_at = -math.inf
        self._trial: Generator[None, None, Recording] | None = None

    def adopt_limits(self, effort: Array, following_error: Array, holding_effort: Array) -> None:
        self._command_limit = following_error if self._feeds_reference else effort

    def connect(self) -> None:
        self._bridge = BridgeClient(self._python)
        self._setup = Setup(**self._call("connect"))
        self.setpoint_tolerance = self._setup.tolerance
        self._poll()

    def close(self) -> None:
        bridge, self._bridge, self._state = self._bridge, None, None
        if bridge:
            bridge.close()

    def enable(self) -> Array:
        assert self._setup
        self._setup.require(self._joints, self._dt, self._command_limit, self._feeds_reference)
        state = self._require_ready()
        self._interruptions, self._position = state.interruptions, state.position
        self._call("messages")  # they are about something earlier
        samples = min(REST_SAMPLES, max(round(REST_SECONDS / self._dt), 2), self._setup.capacity)
        zeros = np.zeros((samples, self.inputs))
        _complete(self._arm(Use.REST, zeros, zeros))
        _complete(self._until(lambda state: not state.arm, "record the error at rest"))
        return self._recording(samples).error

    def start(self, command: Array, setpoint: Array | None) -> None:
        if self._interruptions is None:
            raise DriverError("a trial was started on a machine that is not enabled")
        self._trial = self._play(command, setpoint)

    def status(self) -> Recording | None:
        assert self._trial
        try:
            next(self._trial)
        except StopIteration as end:
            self._trial, recording = None, end.value
            assert isinstance(recording, Recording)
            return recording
        return None

    def abort(self) -> None:
        self._trial = self._interruptions = None
        # Without its bridge, the component's watchdog removes the feedforward.
        if self._bridge and self._bridge.is_alive and self._state and self._call("abort"):
            _complete(self._until(lambda state: state.is_idle and state.is_at_rest, "stop"))

    def idle(self) -> None:
        self._poll_for_fault()

    def standing_warnings(self) -> list[str]:
        if not (state := self._state):
            return []
        texts = [
            None if self._interruptions is not None else state.not_ready,
            "the program is paused. Resume or abort it at LinuxCNC's own controls"
            * (state.is_paused and self._trial is not None),
            state.override_text and f"{state.override_text}. A table is valid only for its speed",
            "the component cannot read this LinuxCNC's motion status, so it notices an abort or a "
            "feed hold only once the setpoint changes" * (not state.sees_aborts),
        ]
        return [f"{text[0].upper()}{text[1:]}." for text in texts if text]

    def _play(self, command: Array, setpoint: Array | None) -> Generator[None, None, Recording]:
        assert self._setup
        if len(command) > (capacity := self._setup.capacity):
            raise DriverError(
                f"the trial has {len(command)} samples, and LinuxCNC has space for {capacity}; "
                "raise [SPARSE_ILC]SAMPLES, and restart it"
            )
        while (
            self._poll_for_fault().is_paused or time.monotonic() < self._ended_at + SCREEN_SECONDS
        ):
            yield
        before = self._require_ready()
        if not np.allclose(before.position, self._position, rtol=0, atol=self.setpoint_tolerance):
            raise DriverError(
                "the machine was moved at its own controls, so no further trial starts"
            )
        if not self._call("open", str(self._program)):
            raise DriverError(f"LinuxCNC cannot open {self._program}; check driver.program")
        if setpoint is None:
            yield from self._arm(Use.FIRST_TRIAL, np.zeros_like(command), command)
        else:
            yield from self._arm(Use.TRIAL, setpoint, command)
        yield  # the node's last look for a stop, before anything moves
        while self._poll_for_fault().is_paused:
            yield
        self._call("run")
        while not self._is_over(state := self._poll_for_fault()):
            yield
        self._position, self._ended_at = state.position, time.monotonic()
        self._call("finish")
        if self._program_failed(before, state):
            raise DriverError(
                f"{self._program} ended on an error{self._messages()}; correct the program"
            )
        if state.arm:
            raise DriverError(
                f"{self._program} ended without starting the stretch{self._messages()}. Put the "
                "lines M65 Pn and M62 Pn before its first move, where n is [SPARSE_ILC]TRIGGER"
            )
        return self._recording(len(command))

    def _is_over(self, state: State) -> bool:
        """The stretch may last longer than the program."""
        return state.is_idle and state.is_at_rest and not (state.arm and self._rows)

    def _program_failed(self, before: State, after: State) -> bool:
        """An error in the G-code ends it without an abort, and LinuxCNC never forgets an error."""
        if not before.has_had_error:
            return after.has_had_error
        return not (after.reached_m2 or self._call("begins_with_percent", str(self._program)))

    def _arm(self, use: Use, setpoint: Array, command: Array) -> Waiting:
        table = records(use, setpoint, command, self._dt, feeds_reference=self._feeds_reference)
        checksum, sent = int(table[-1][1]) | 1, 0
        self._call("arm", 0)
        while sent < len(table):
            sent += self._call("write", table[sent : sent + RECORDS_PER_CALL])
            yield from self._until(lambda state: not state.is_loading, "take the table")
        yield  # for the cycle that took the last record to end
        yield from self._until(lambda state: state.loaded == checksum, "take the table")
        self._rows = []  # of a trial that was aborted
        self._call("arm", checksum)

    def _recording(self, samples: int) -> Recording:
        state = self._poll_for_fault()
        rows = np.array(self._rows).reshape(-1, 3 + 2 * self.outputs)
        discard = state.discard
        if not (discard or np.array_equal(rows[:, 0], np.arange(samples))):
            discard = (
                f"only {len(rows)} of its {samples} samples arrived; another program probably "
                "reads channel 7 of halsampler"
            )
        return Recording(rows[:, 4::2], rows[:, 3::2], int(rows[:, 1].sum()), rows[:, 2], discard)

    def _require_ready(self) -> State:
        if complaint := (state := self._poll()).not_ready:
            raise DriverError(complaint)
        return state

    def _poll_for_fault(self) -> State:
        state, expected = self._poll(), self._interruptions
        if expected is None or (state.interruptions == expected and not state.fault):
            return state
        self.abort()  # the program may have started just after the operator's abort
        time.sleep(CAUSE_SECONDS)
        cause = state.fault or self._poll().switched_off
        raise DriverError(f"{cause or INTERRUPTED}{self._messages()}")

    def _until(self, is_done: Callable[[State], bool], action: str) -> Waiting:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not is_done(self._poll()):
            if time.monotonic() > deadline:
                raise DriverError(f"LinuxCNC did not {action}{self._messages()}; check its screen")
            yield

    def _messages(self) -> str:
        text = "; ".join(" ".join(each.split()) for each in self._call("messages"))
        return f" (LinuxCNC said: {text})" if text else ""

    def _poll(self) -> State:
        self._state = State(**self._call("poll"))
        self._rows += self._state.rows
        return self._state

    def _call(self, method: str, *arguments: object) -> Any:
        if not self._bridge:
            raise DriverError("LinuxCNC is not connected")
        return self._bridge.call(method, *arguments)


def _complete(waiting: Waiting) -> None:
    for _ in waiting:
        time.sleep(POLL_SECONDS)


def _joint_numbers(joints: object) -> list[int]:
    if not (isinstance(joints, list) and 0 < len(joints) <= MAX_JOINTS):
        raise ValueError(f"joints must be a list of 1 to {MAX_JOINTS} numbers, such as [0, 1]")
    return [options.whole(joint, "joints", 0, 15) for joint in joints]


def _command_words(python: object) -> list[str]:
    words = [python] if isinstance(python, str) else python
    if not (isinstance(words, list) and words and all(isinstance(word, str) for word in words)):
        raise ValueError("python must be a program's path, or a command as a list of words")
    return words
