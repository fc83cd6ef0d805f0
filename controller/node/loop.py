"""The loop process. It carries out orders and holds position between them; it never talks."""

import gc
from collections.abc import Callable, Iterable
from contextlib import suppress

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
        self._motion: tuple[moves.MotionLimits, Array] | None = (
            None  # the task's pace and settle band
        )
        self._settled = True
        self._owes_outcome = False
        self._connected = self._faulted = False

    def run(self) -> None:
        """Until told to quit. After a fault it stays at the safe output until it is reset."""
        try:
            while self._servo.energised or not self._quitting():
                try:
                    self._serve()
                except FaultError as fault:
                    self._fail(Fault(fault.cause, fault.detail))
                except DriverError as error:
                    self._fail(Fault("driver", str(error).removesuffix(".")))
                except Exception as error:
                    self._fail(Fault("driver", f"{type(error).__name__}: {error}"))
                self._finish_order(completed=False)
        finally:
            self._let_go_of_driver()

    def _serve(self) -> None:
        self._connect()
        # Virtual time stands still between orders, or a run would depend on the learner's speed.
        holding = self._servo.energised and not self._settings.virtual_time
        order = self._mailbox.take_order(0 if holding else IDLE_WAIT_SECONDS)
        self._owes_outcome = order is not None
        try:
            match order:
                case Order.ENABLE if not self._faulted:
                    self._enable()
                case Order.PLAY if self._servo.energised:
                    self._play()
                case Order.DISABLE:
                    if self._mailbox.header.halt:  # it may have come while a move was ending
                        self._brake()
                    self._disable()
                    self._mailbox.header.halt = False
                    self._finish_order()
                case Order.RESET:
                    self._faulted = False
                    self._connect()
                    self._settings.driver.clear_fault()
                case None if holding:
                    self._hold()
                case _:
                    self._check_in()
                    if self._connected:
                        self._settings.driver.idle()
        except _HaltedError:
            self._brake()
            self._disable()

    def _connect(self) -> None:
        if not (self._connected or self._faulted):
            self._connected = True
            self._settings.driver.connect()

    def _enable(self) -> None:
        self._check_in()
        self._mailbox.header.energised = True
        self._servo.enable()
        self._mailbox.header.ticking = True
        self._mailbox.position[:] = self._servo.setpoint
        self._motion, self._settled = None, True
        mean, noise = settling.measure_rest(self._hold, self._timeout)
        self._mailbox.standing_error[:], self._mailbox.noise[:] = mean, noise
        counts = np.asarray(self._settings.driver.resolution) > 0  # these may rest on one count
        self._servo.guards.expect_noise(((noise > 0) & ~counts).tolist())
        self._finish_order()

    def _disable(self) -> None:
        was_energised, self._mailbox.header.ticking = self._servo.energised, False
        if self._connected:
            self._servo.disable()
        self._mailbox.header.energised = False
        if was_energised:
            gc.collect()  # the one time that it costs no tick

    def _fail(self, fault: Fault) -> None:
        self._let_go_of_driver()
        if not self._faulted:
            self._faulted = True
            self._mailbox.report(fault)

    def _let_go_of_driver(self) -> None:
        with suppress(Exception):  # the first fault is the one to report
            self._disable()
        if self._connected:
            self._connected = self._mailbox.header.energised = False
            with suppress(Exception):
                self._settings.driver.close()

    def _play(self) -> None:
        box, servo = self._mailbox, self._servo
        # Copies: the return move goes on after the buffers are handed back.
        pace = moves.MotionLimits(box.speed.copy(), box.acceleration.copy())
        origin, band = box.reference[0].copy(), box.settle_band.copy()
        self._motion = pace, band
        if (servo.setpoint != origin).any():
            self._go_to(origin, pace, band)

        if self._settings.on_trial:
            self._settings.on_trial(box.header.trial)
        began, saturated, following = self._clock.now(), 0, 0
        period = 1 / self._settings.sample_rate
        self._check_in()
        for sample in servo.in_time(range(box.header.samples)):
            error = servo.step(box.reference[sample].copy(), box.feedforward[sample])
            for missed in range(following, sample + 1):  # a missed tick gets the next one's error
                box.error[missed] = error
                box.lateness[missed] = servo.lateness - (missed - following) * period
            following = sample + 1
            saturated += servo.sample.saturated
            self._check_in()
        box.header.duration = self._clock.now() - began
        box.header.settled, box.header.saturated_ticks = self._settled, saturated
        self._finish_order()  # the learner computes while the stage returns

        self._go_to(origin, pace, band)

    def _go_to(self, goal: Array, pace: moves.MotionLimits, band: Array) -> None:
        servo = self._servo
        shortest = self._settings.ticks(moves.SHORTEST_MOVE_SECONDS)
        self._follow(moves.brake(servo.setpoint, servo.velocity, pace))
        self._follow(moves.travel(servo.setpoint, goal, pace, shortest))
        self._settled = settling.settle(self._hold, band, self._timeout)

    def _brake(self) -> None:
        servo = self._servo
        if servo.energised and self._motion:
            pace, band = self._motion
            for setpoint in servo.in_time(moves.brake(servo.setpoint, servo.velocity, pace)):
                servo.step(setpoint)
                self._mailbox.header.heartbeat += 1
            settling.settle(self._hold_on, band, self._settings.ticks(SETTLE_AFTER_HALT_SECONDS))

    def _hold(self) -> Array:
        self._check_in()
        return self._servo.hold()

    def _hold_on(self) -> Array:
        """Whatever halt is under way."""
        self._mailbox.header.heartbeat += 1
        return self._servo.hold()

    def _follow(self, setpoints: Iterable[Array]) -> None:
        for setpoint in self._servo.in_time(setpoints):
            self._servo.step(setpoint)
            self._check_in()

    def _check_in(self) -> None:
        header = self._mailbox.header
        header.heartbeat += 1
        if header.halt or self._quitting():
            raise _HaltedError

    def _quitting(self) -> bool:
        return bool(self._mailbox.header.quit) or self._orphaned()

    def _finish_order(self, *, completed: bool = True) -> None:
        if self._owes_outcome:
            self._owes_outcome, self._mailbox.header.completed = False, completed
            self._mailbox.finish()
