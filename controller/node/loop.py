"""The real-time loop: executes the supervisor's orders, and holds position between them.

Theory of operation. The loop has no access to the link. It takes one order at a time from the
mailbox. ENABLE energises at the measured position and measures the noise there. PLAY moves to the
start of the reference, plays the trial, hands over the result, and then returns and settles while
the learner computes. DISABLE sets the safe output, and RESET clears a fault.

Motion can end early in two ways. A halt (a stop, a quit, or the death of the supervisor) is polled
in every tick and raises `_HaltedError`; the loop then brakes under feedback and disables. A fault
(a failed check or a driver error) goes to the safe output at once, without braking, and the loop
stays there until RESET. The heartbeat counter shows the supervisor that the loop is still running.
"""

import gc
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import count, takewhile

import numpy as np

from sparse_ilc.controller.node import moves, settling
from sparse_ilc.controller.node.clock import Clock
from sparse_ilc.controller.node.guards import FaultError
from sparse_ilc.controller.node.mailbox import Mailbox, Order
from sparse_ilc.controller.node.servo import Servo
from sparse_ilc.controller.node.settings import NodeSettings
from sparse_ilc.drivers.base import Array, DriverError
from sparse_ilc.protocol.messages import Fault

IDLE_WAIT_SECONDS = 0.05
SETTLE_AFTER_HALT_SECONDS = 1.0


class _HaltedError(Exception):
    """Unwinds whatever motion is under way."""


class Loop:
    def __init__(
        self, settings: NodeSettings, mailbox: Mailbox, clock: Clock, orphaned: Callable[[], bool]
    ) -> None:
        self._settings, self._mailbox, self._clock = settings, mailbox, clock
        self._orphaned = orphaned
        self._servo = Servo(settings, clock)
        self._timeout = settings.ticks(settings.settle_timeout)
        self._motion: tuple[moves.MotionLimits, Array] | None = None  # limits and settling band
        self._settled = True
        self._order_pending = False
        self._connected = self._faulted = False

    def run(self) -> None:
        """Run until told to quit. After a fault, stay at the safe output until a reset."""
        try:
            while self._servo.energised or not self._quitting():
                self.serve_order()
        finally:
            self._release_driver()

    def serve_order(self) -> None:
        """Carry out the next order; without one, hold position for a tick, or wait briefly."""
        try:
            self._serve()
        except FaultError as fault:
            self._fail(Fault(fault.cause, fault.detail))
        except DriverError as error:
            self._fail(Fault("driver", str(error).removesuffix(".")))
        except Exception as error:
            self._fail(Fault("driver", f"{type(error).__name__}: {error}"))
        self._finish_order(completed=False)

    def _serve(self) -> None:
        self._connect()
        # Virtual time stands still between orders, or a run would depend on the learner's speed.
        holding = self._servo.energised and not self._settings.virtual_time
        order = self._mailbox.take_order(0 if holding else IDLE_WAIT_SECONDS)
        self._order_pending = order is not None
        try:
            match order:
                case Order.ENABLE if not self._faulted:
                    self._enable()
                case Order.PLAY if self._servo.energised:
                    self._play()
                case Order.DISABLE:
                    if self._mailbox.header.halt:  # it may have arrived while a move was ending
                        self._brake()
                    self._disable()
                    self._mailbox.header.halt = False
                    self._finish_order()
                case Order.RESET:
                    self._faulted = False
                    self._connect()
                    self._settings.driver.clear_fault()
                    self._idle()  # so that the reset's outcome includes what the driver finds next
                case None if holding:
                    self._hold()
                case _:
                    self._beat_and_poll_halt()
                    self._idle()
        except _HaltedError:
            self._brake()
            self._disable()

    def _connect(self) -> None:
        if not (self._connected or self._faulted):
            self._connected = True
            self._settings.driver.connect()

    def _idle(self) -> None:
        if self._connected:
            self._settings.driver.idle()
            self._publish_warnings()

    def _enable(self) -> None:
        self._beat_and_poll_halt()
        self._mailbox.header.energised = True
        self._servo.enable()
        self._mailbox.header.ticking = True
        self._publish_warnings()
        self._mailbox.position[:] = self._servo.setpoint
        self._motion, self._settled = None, True
        mean, noise = settling.measure_rest(self._hold, self._timeout)
        self._mailbox.standing_error[:], self._mailbox.noise[:] = mean, noise
        counts = np.asarray(self._settings.driver.resolution) > 0  # encoders may rest on one count
        self._servo.guards.expect_noise(((noise > 0) & ~counts).tolist())
        self._finish_order()

    def _disable(self) -> None:
        was_energised, self._mailbox.header.ticking = self._servo.energised, False
        if self._connected:
            self._servo.disable()
        self._mailbox.header.energised = False
        if was_energised:
            gc.collect()  # the only time at which this cannot delay a tick

    def _publish_warnings(self) -> None:
        self._mailbox.warn(self._settings.driver.standing_warnings())

    def _fail(self, fault: Fault) -> None:
        if failure := self._release_driver():
            fault = Fault(
                fault.cause,
                f"{fault.detail}. The machine may still be energised, because disabling it failed: "
                f"{failure}",
            )
        with suppress(Exception):
            self._publish_warnings()
        if not self._faulted:
            self._faulted = True
            self._mailbox.report(fault)

    def _release_driver(self) -> str:
        """Returns why a machine that was energised could not be disabled."""
        failure, was_energised = "", self._mailbox.header.energised
        try:
            self._disable()
        except Exception as error:
            failure = str(error).removesuffix(".") * was_energised
        if self._connected:
            self._connected = self._mailbox.header.energised = False
            with suppress(Exception):
                self._settings.driver.close()
        return failure

    def _play(self) -> None:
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
        self._finish_order()  # the learner computes while the stage returns

        self._go_to(origin, motion_limits, band)

    def _play_trial(self) -> None:
        """With an error delay, the move goes on at its last speed until all its errors are in.

        The delay is read in every tick, because a driver may find its lag during the move.
        """
        mailbox, servo, settings = self._mailbox, self._servo, self._settings
        last, period = mailbox.header.samples - 1, 1 / settings.sample_rate
        end, before_end = mailbox.reference[last], mailbox.reference[max(last - 1, 0)]
        began, saturated, next_tick, errors = self._clock.now(), 0, 0, 0
        self._beat_and_poll_halt()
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
            self._beat_and_poll_halt()
        mailbox.header.duration = self._clock.now() - began
        mailbox.header.settled, mailbox.header.saturated_ticks = self._settled, saturated

    def _go_to(self, goal: Array, motion_limits: moves.MotionLimits, band: Array) -> None:
        servo = self._servo
        shortest = self._settings.ticks(moves.SHORTEST_MOVE_SECONDS)
        self._follow(moves.brake(servo.setpoint, servo.velocity, motion_limits))
        self._follow(moves.travel(servo.setpoint, goal, motion_limits, shortest))
        self._settled = settling.settle(self._hold, band, self._timeout)

    def _brake(self) -> None:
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

    def _hold(self) -> Array:
        self._beat_and_poll_halt()
        return self._servo.hold()

    def _hold_while_halting(self) -> Array:
        """Hold for one tick without checking for a halt, because one is already under way."""
        self._mailbox.header.heartbeat += 1
        return self._servo.hold()

    def _follow(self, setpoints: Iterable[Array]) -> None:
        for setpoint in self._servo.each_tick(setpoints):
            self._servo.step(setpoint)
            self._beat_and_poll_halt()

    def _beat_and_poll_halt(self) -> None:
        header = self._mailbox.header
        header.heartbeat += 1
        if header.halt or self._quitting():
            raise _HaltedError

    def _quitting(self) -> bool:
        return bool(self._mailbox.header.quit) or self._orphaned()

    def _finish_order(self, *, completed: bool = True) -> None:
        if self._order_pending:
            self._order_pending, self._mailbox.header.completed = False, completed
            self._mailbox.finish()
