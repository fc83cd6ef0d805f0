"""Trials on a machine that runs its own servo loop and its own move.

The node sees no ticks here. It starts a trial, polls the driver and the halt until the trial is
over, and then checks the recording as a whole. Holding and braking are the machine's work.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from sparse_ilc.controller.node.clock import Clock
from sparse_ilc.controller.node.guards import FaultError
from sparse_ilc.controller.node.mailbox import Mailbox
from sparse_ilc.controller.node.settings import NodeSettings
from sparse_ilc.controller.validation import real_array
from sparse_ilc.drivers.base import Array, DriverError
from sparse_ilc.drivers.trial import Recording, TrialDriver
from sparse_ilc.protocol.integers import grid_step, rounded

POLL_SECONDS = 0.01
SETPOINT_STEP = 1 / 16  # of the tolerance: the first setpoint then travels as small integers
ROUNDING = 1e-12  # of the setpoint's peak, by which a planner's arithmetic may vary


class TrialPlayer:
    """`poll_halt` raises if the trial is to be aborted."""

    def __init__(
        self, settings: NodeSettings, mailbox: Mailbox, clock: Clock, poll_halt: Callable[[], None]
    ) -> None:
        assert isinstance(settings.driver, TrialDriver)
        self._settings, self._driver = settings, settings.driver
        self._mailbox, self._clock, self._poll_halt = mailbox, clock, poll_halt
        self.energised = False

    def enable(self) -> None:
        mailbox, at_rest = self._mailbox, self._driver.enable()
        self.energised = True
        mailbox.warn(self._driver.standing_warnings())
        error = np.zeros((1, 1)) if at_rest is None else self._signal(at_rest, "error at rest")
        mailbox.standing_error[:], mailbox.noise[:] = error.mean(axis=0), error.std(axis=0)

    def disable(self) -> None:
        self.energised = False
        self._driver.abort()

    def hold(self) -> None:
        """The machine holds its position by itself."""

    def brake(self) -> None:
        """The machine brakes by itself, when `disable` aborts its trial."""

    def play(self, hand_over: Callable[[], None]) -> None:
        mailbox, expected = self._mailbox, self._mailbox.get_setpoint()
        self._poll_halt()
        self._driver.start(mailbox.feedforward[: mailbox.header.samples].copy(), expected)
        while (recording := self._driver.status()) is None:
            mailbox.warn(self._driver.standing_warnings())
            self._clock.sleep_until(self._clock.now() + POLL_SECONDS)
            self._poll_halt()
        self._store(recording, expected)
        hand_over()

    def _store(self, recording: Recording, expected: Array | None) -> None:
        mailbox, header = self._mailbox, self._mailbox.header
        samples, discard = header.samples, recording.discard
        header.duration, header.settled = samples / self._settings.sample_rate, True
        header.saturated_ticks = mailbox.error[:samples] = mailbox.lateness[:samples] = 0
        mailbox.put_setpoint(None)
        if not discard:  # or else the recording may be incomplete
            error = mailbox.error[:samples] = self._signal(recording.error, "error", samples)
            self._check_following_error(error)
            header.saturated_ticks = np.sum(recording.saturated_ticks, dtype=int)
            if recording.lateness is not None:
                lateness = self._signal(recording.lateness, "lateness", samples, axes=1)
                mailbox.lateness[:samples] = lateness[:, 0]
            if recording.setpoint is not None:
                setpoint = self._signal(recording.setpoint, "setpoint", samples)
                if expected is None:
                    tolerance = np.zeros(setpoint.shape[1]) + self._driver.setpoint_tolerance
                    mailbox.put_setpoint(rounded(setpoint, grid_step(SETPOINT_STEP * tolerance)))
                else:
                    discard = self._difference(setpoint, expected)
        mailbox.discard(discard)

    def _signal(self, value: ArrayLike | None, name: str, samples: int = 0, axes: int = 0) -> Array:
        """It comes from a user's code. Without `samples`, any number will do."""
        if value is None:
            raise DriverError(f"the machine returned None as its {name}; return an array")
        try:
            signal = real_array(value, f"the machine's {name}")
        except ValueError as error:
            raise DriverError(str(error)) from None
        shape = samples or len(np.atleast_1d(signal)), axes or self._driver.outputs
        if signal.shape != shape and (signal.shape, shape[1]) != (shape[:1], 1):
            raise DriverError(
                f"the machine's {name} has shape {signal.shape}, but must have {shape}: a row for "
                "each sample of the command, and a column for each axis. Cut it to the trial, or "
                "state the axes, as with a list for limits.effort"
            )
        signal = signal.reshape(shape)
        if not (finite := np.isfinite(signal)).all():
            sample, axis = np.argwhere(~finite)[0]
            raise FaultError(
                "sensor",
                f"the {name} of axis {axis} is {signal[sample, axis]} at sample {sample}. The "
                "sensor or the machine's recording has probably failed",
            )
        return signal

    def _check_following_error(self, error: Array) -> None:
        peaks, limits = np.abs(error).max(axis=0), self._settings.limits.following_error
        if (peaks > limits).any():
            axis = int(np.argmax(peaks / limits))
            raise FaultError(
                "following_error",
                f"the error of axis {axis} reached {peaks[axis]:.4g}, which exceeds "
                f"limits.following_error = {limits[axis]:g}. Likely causes: the limit is too tight "
                "for feedback alone, or learning diverges because the model is wrong",
            )

    def _difference(self, setpoint: Array, expected: Array) -> str:
        allowed = self._driver.setpoint_tolerance + ROUNDING * np.abs(expected).max()
        if not (differs := np.abs(setpoint - expected) > allowed).any():
            return ""
        sample, axis = np.argwhere(differs)[0]
        return (
            f"the setpoint of axis {axis} differs from the first trial's from sample {sample} on. "
            "Restore the move and its speed, or start a new run"
        )
