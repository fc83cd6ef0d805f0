"""The loop: executes the supervisor's orders through a player, and keeps the machine's fault.

Theory of operation. The loop has no access to the link. It takes one order at a time from the
mailbox. ENABLE and PLAY go to the player: `ServoPlayer` drives a machine tick by tick, and
`TrialPlayer` hands whole trials to a machine's own controller. DISABLE sets the safe output, and
RESET clears a fault.

Motion can end early in two ways. A halt (a stop, a quit, or the death of the supervisor) is polled
by the player and raises `_HaltedError`; the loop then brakes and disables. A fault (a failed check
or a driver error) goes to the safe output at once, without braking, and the loop stays there until
RESET. The heartbeat counter shows the supervisor that the loop is still running.
"""

import gc
from collections.abc import Callable
from contextlib import suppress

from sparse_ilc.controller.node.clock import Clock
from sparse_ilc.controller.node.guards import FaultError
from sparse_ilc.controller.node.mailbox import Mailbox, Order
from sparse_ilc.controller.node.servo_player import ServoPlayer
from sparse_ilc.controller.node.settings import NodeSettings
from sparse_ilc.controller.node.trial_player import TrialPlayer
from sparse_ilc.drivers.base import DriverError
from sparse_ilc.protocol.messages import Fault

IDLE_WAIT_SECONDS = 0.05


class _HaltedError(Exception):
    """Unwinds whatever motion is under way."""


class Loop:
    def __init__(
        self, settings: NodeSettings, mailbox: Mailbox, clock: Clock, orphaned: Callable[[], bool]
    ) -> None:
        self._settings, self._mailbox, self._orphaned = settings, mailbox, orphaned
        player = TrialPlayer if settings.owns_move else ServoPlayer
        self._player = player(settings, mailbox, clock, self._beat_and_poll_halt)
        self._order_pending = False
        self._connected = self._faulted = False

    def run(self) -> None:
        """Run until told to quit. After a fault, stay at the safe output until a reset."""
        try:
            while self._player.energised or not self._quitting():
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
        holding = self._player.energised and self._settings.is_real_time
        order = self._mailbox.take_order(0 if holding else IDLE_WAIT_SECONDS)
        self._order_pending = order is not None
        try:
            match order:
                case Order.ENABLE if not self._faulted:
                    self._enable()
                case Order.PLAY if self._player.energised:
                    self._play()
                case Order.DISABLE:
                    if self._mailbox.header.halt:  # it may have arrived while a move was ending
                        self._player.brake()
                    self._disable()
                    self._mailbox.header.halt = False
                    self._finish_order()
                case Order.RESET:
                    self._faulted = False
                    self._connect()
                    self._settings.driver.clear_fault()
                    self._idle()  # so that the reset's outcome includes what the driver finds next
                case None if holding:
                    self._player.hold()
                case _:
                    self._beat_and_poll_halt()
                    self._idle()
        except _HaltedError:
            self._player.brake()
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
        self._player.enable()
        self._finish_order()

    def _disable(self) -> None:
        was_energised, self._mailbox.header.ticking = self._player.energised, False
        if self._connected:
            self._player.disable()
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
        self._player.play(self._finish_order)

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
