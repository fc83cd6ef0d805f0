"""The motion of a machine that the node drives tick by tick.

Theory of operation. Enabling energises at the measured position, and measures the noise there. A
trial moves to the start of the reference, plays it, hands over the result, and then returns and
settles while the learner computes. Between trials the position is held. A halt brakes under
feedback.
"""

from collections.abc import Callable, Iterable
from itertools import count, takewhile

import numpy as np

from sparse_ilc.controller.node import moves, settling
from sparse_ilc.controller.node.clock import Clock
from sparse_ilc.controller.node.mailbox import Mailbox
from sparse_ilc.controller.node.servo import Servo
from sparse_ilc.controller.node.settings import NodeSettings
from sparse_ilc.drivers.base import Array

SETTLE_AFTER_HALT_SECONDS = 1.0


class ServoPlayer:
    """`poll_halt` is called in every tick, and raises to unwind the motion."""

    def __init__(
        self, settings: NodeSettings, mailbox: Mailbox, clock: Clock, poll_halt: Callable[[], None]
    ) -> None:
        self._settings, self._mailbox, self._clock = settings, mailbox, clock
        self._poll_halt = poll_halt
        self._servo = Servo(settings, clock)
        self._timeout = settings.ticks(settings.settle_timeout)
        self._motion: tuple[moves.MotionLimits, Array] | None = None  # limits and settling band
        self._settled = True

    @property
    def energised(self) -> bool:
        return self._servo.energised

    def enable(self) -> None:
        self._servo.enable()
        self._mailbox.header.ticking = True
        self._mailbox.warn(self._settings.driver.standing_warnings())
        self._mailbox.position[:] = self._servo.setpoint
        self._motion, self._settled = None, True
        mean, noise = settling.measure_rest(self.hold, self._timeout)
        self._mailbox.standing_error[:], self._mailbox.noise[:] = mean, noise
        # Encoders may rest on one count.
        counts = np.asarray(self._settings.tick_driver.resolution) > 0
        self._servo.guards.expect_noise(((noise > 0) & ~counts).tolist())

    def disable(self) -> None:
        self._servo.disable()

    def play(self, hand_over: Callable[[], None]) -> None:
        mailbox, servo = self._mailbox, self._servo
        # Copies: the return move goes on after the buffers are handed back.
        motion_limits = moves.MotionLimits(mailbox.speed.copy(), mailbox.acceleration.copy())
        origin, band = mailbox.reference[0].copy(), mailbox.settle_band.copy()
        self._motion = motion_limits, band
        if (servo.setpoint != origin).any():
            self._go_to(origin, motion_limits, band)

        if self._settings.on_trial:
            self._settings.on_trial(mailbox.header.trial)
        self._play_trial()
        hand_over()  # the learner computes while the stage returns

        self._go_to(origin, motion_limits, band)

    def _play_trial(self) -> None:
        """With an error delay, the move goes on at its last speed until all its errors are in.

        The delay is read in every tick, because a driver may find its lag during the move.
        """
        mailbox, servo, settings = self._mailbox, self._servo, self._settings
        last, period = mailbox.header.samples - 1, 1 / settings.sample_rate
        end, before_end = mailbox.reference[last], mailbox.reference[max(last - 1, 0)]
        began, saturated, next_tick, errors = self._clock.now(), 0, 0, 0
        self._poll_halt()
        for tick in servo.each_tick(takewhile(lambda k: k <= last + settings.error_delay, count())):
            if tick <= last:
                error = servo.step(mailbox.reference[tick].copy(), mailbox.feedforward[tick])
            else:
                error = servo.step(end + (tick - last) * (end - before_end))
            # A missed tick gets the next one's error.
            first, errors = errors, max(tick + 1 - settings.error_delay, 0)
            mailbox.error[first:errors] = error
            for missed in range(next_tick, tick + 1):
                lateness = servo.lateness - (missed - next_tick) * period
                if missed <= last or lateness > mailbox.lateness[last]:
                    mailbox.lateness[min(missed, last)] = lateness
            next_tick = tick + 1
            saturated += servo.sample.saturated
            self._poll_halt()
        mailbox.header.duration = self._clock.now() - began
        mailbox.header.settled, mailbox.header.saturated_ticks = self._settled, saturated

    def _go_to(self, goal: Array, motion_limits: moves.MotionLimits, band: Array) -> None:
        servo = self._servo
        shortest = self._settings.ticks(moves.SHORTEST_MOVE_SECONDS)
        self._follow(moves.brake(servo.setpoint, servo.velocity, motion_limits))
        self._follow(moves.travel(servo.setpoint, goal, motion_limits, shortest))
        self._settled = settling.settle(self.hold, band, self._timeout)

    def brake(self) -> None:
        servo = self._servo
        if servo.energised and self._motion:
            motion_limits, band = self._motion
            for setpoint in servo.each_tick(
                moves.brake(servo.setpoint, servo.velocity, motion_limits)
            ):
                servo.step(setpoint)
                self._mailbox.header.heartbeat += 1
            settling.settle(
                self._hold_while_halting, band, self._settings.ticks(SETTLE_AFTER_HALT_SECONDS)
            )

    def hold(self) -> Array:
        self._poll_halt()
        return self._servo.hold()

    def _hold_while_halting(self) -> Array:
        """Hold for one tick without checking for a halt, because one is already under way."""
        self._mailbox.header.heartbeat += 1
        return self._servo.hold()

    def _follow(self, setpoints: Iterable[Array]) -> None:
        for setpoint in self._servo.each_tick(setpoints):
            self._servo.step(setpoint)
            self._poll_halt()
