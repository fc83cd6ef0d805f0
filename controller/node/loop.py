"""The loop process. It carries out orders and holds position between them; it never talks."""

from collections.abc import Callable
from contextlib import suppress

from sparse_ilc.controller.node import moves, settling
from sparse_ilc.controller.node.clock import Clock
from sparse_ilc.controller.node.guards import FaultError
from sparse_ilc.controller.node.mailbox import Mailbox, Order
from sparse_ilc.controller.node.servo import Servo
from sparse_ilc.controller.node.settings import NodeSettings
from sparse_ilc.drivers.base import Array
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
        self._motion: tuple[moves.Pace, Array] | None = None  # the task's pace and settle band
        self._settled = True
        self._owes_outcome = False

    def run(self) -> None:
        """Until told to quit, or until the first fault. It always ends at the safe output."""
        driver = self._settings.driver
        try:
            try:
                driver.connect()
                while self._servo.energised or not self._quitting():
                    self._serve()
            finally:
                self._servo.disable()
        except FaultError as fault:
            self._mailbox.report(Fault(fault.cause, fault.detail))
        except Exception as error:
            self._mailbox.report(Fault("driver", f"{type(error).__name__}: {error}"))
        finally:
            with suppress(Exception):  # the first fault is the one to report
                driver.close()

    def _serve(self) -> None:
        # Virtual time stands still between orders, or a run would depend on the learner's speed.
        holding = self._servo.energised and not self._settings.virtual_time
        order = self._mailbox.take_order(0 if holding else IDLE_WAIT_SECONDS)
        self._owes_outcome = order is not None
        try:
            match order:
                case Order.ENABLE:
                    self._enable()
                case Order.PLAY:
                    self._play()
                case Order.DISABLE:
                    self._servo.disable()
                    self._mailbox.header.halt = False
                case None if holding:
                    self._hold()
                case None:
                    self._check_in()
        except _HaltedError:
            self._brake_and_let_go()
        self._finish_order()

    def _enable(self) -> None:
        self._check_in()
        self._servo.enable()
        self._motion, self._settled = None, True
        self._mailbox.noise[:] = settling.measure_noise(self._hold, self._timeout)

    def _play(self) -> None:
        box, servo = self._mailbox, self._servo
        # Copies: the return move goes on after the buffers are handed back.
        pace = moves.Pace(box.speed.copy(), box.acceleration.copy())
        origin, band = box.reference[0].copy(), box.settle_band.copy()
        self._motion = pace, band
        if (servo.setpoint != origin).any():
            self._go_to(origin, pace, band)

        began, saturated = self._clock.now(), 0
        for sample in range(box.header.samples):
            self._check_in()
            box.error[sample] = servo.tick(box.reference[sample].copy(), box.feedforward[sample])
            box.lateness[sample] = servo.lateness
            saturated += self._settings.driver.saturated
        box.header.duration = self._clock.now() - began
        box.header.settled, box.header.saturated_ticks = self._settled, saturated
        self._finish_order()  # the learner computes while the stage returns

        self._go_to(origin, pace, band)

    def _go_to(self, goal: Array, pace: moves.Pace, band: Array) -> None:
        servo = self._servo
        shortest = self._settings.ticks(moves.SHORTEST_MOVE_SECONDS)
        for setpoint in moves.brake(servo.setpoint, servo.velocity, pace):
            self._follow(setpoint)
        for setpoint in moves.travel(servo.setpoint, goal, pace, shortest):
            self._follow(setpoint)
        self._settled = settling.settle(self._hold, band, self._timeout)

    def _brake_and_let_go(self) -> None:
        servo = self._servo
        if servo.energised and self._motion:
            pace, band = self._motion
            for setpoint in moves.brake(servo.setpoint, servo.velocity, pace):
                servo.tick(setpoint)
                self._mailbox.header.heartbeat += 1
            timeout = self._settings.ticks(SETTLE_AFTER_HALT_SECONDS)
            settling.settle(lambda: servo.tick(servo.setpoint), band, timeout)
        servo.disable()

    def _hold(self) -> Array:
        return self._follow(self._servo.setpoint)

    def _follow(self, setpoint: Array) -> Array:
        self._check_in()
        return self._servo.tick(setpoint)

    def _check_in(self) -> None:
        header = self._mailbox.header
        header.heartbeat += 1
        if header.halt or self._quitting():
            raise _HaltedError

    def _quitting(self) -> bool:
        return bool(self._mailbox.header.quit) or self._orphaned()

    def _finish_order(self) -> None:
        if self._owes_outcome:
            self._owes_outcome = False
            self._mailbox.finish()
