"""The loop in a process of its own, which the supervisor starts and monitors.

If the loop dies or its heartbeat stops, the supervisor kills it, connects its own copy of the
driver, and requests the safe output.
"""

import gc
import os
import signal
import threading
from contextlib import closing, suppress

from sparse_ilc.controller.node import realtime
from sparse_ilc.controller.node.clock import Clock, RealClock, VirtualClock
from sparse_ilc.controller.node.loop import Loop
from sparse_ilc.controller.node.loop_handle import LoopHandle
from sparse_ilc.controller.node.mailbox import PROCESSES, Mailbox
from sparse_ilc.controller.node.settings import NodeSettings
from sparse_ilc.drivers.base import BaseDriver
from sparse_ilc.protocol.messages import Fault

# Heartbeat timeouts; the second applies while driving a machine on its own clock.
FROZEN_SECONDS, FROZEN_IN_MOTION_SECONDS = 10.0, 1.0
# The fraction of a period (or of 1 ms, if less) spent busy-waiting, with and without all real-time
# resources.
SPIN_REAL_TIME, SPIN_BEST_EFFORT = 0.7, 0.2
QUIT_SECONDS = 5.0


class LoopProcess(LoopHandle):
    """Fork it before any socket is opened, so that the loop inherits no link."""

    def __init__(self, settings: NodeSettings) -> None:
        super().__init__(settings, Mailbox(len(settings.command_limit), settings.driver.outputs))
        self._heartbeat, self._heartbeat_at = -1, 0.0
        cpu = realtime.loop_cpu(settings.cpu) if settings.is_real_time else None
        arguments = settings, self._mailbox, os.getpid(), cpu
        self._process = PROCESSES.Process(target=_main, args=arguments)
        self._process.start()
        while self._process.is_alive() and not self._mailbox.take_outcome(0.1):
            pass  # until the loop has reported which resources it was granted
        if settings.is_real_time:
            realtime.keep_off(cpu)
            # A stop must not wait for a solver.
            realtime.take_priority(realtime.SUPERVISOR_PRIORITY)

    def close(self) -> None:
        self._mailbox.header.quit = True
        self._process.join(QUIT_SECONDS)
        self._process.kill()
        self._process.join()

    def _monitor(self, now: float) -> Fault | None:
        alive = self._process.is_alive()  # read first: a loop reports its fault before it ends
        if fault := self._mailbox.take_fault():
            return fault
        if not alive:
            status = self._process.exitcode
            return self._lost(
                f"the loop process ended with status {status}; it was probably killed"
            )
        header, settings = self._mailbox.header, self._settings
        urgent = settings.driver.own_clock and header.ticking and not settings.virtual_time
        timeout = (
            FROZEN_IN_MOTION_SECONDS if urgent else FROZEN_SECONDS
        ) + 1 / settings.sample_rate
        if header.heartbeat != self._heartbeat:
            self._heartbeat, self._heartbeat_at = header.heartbeat, now
        elif now - self._heartbeat_at > timeout:
            self._process.kill()
            return self._lost("the loop process froze and was killed; the driver probably hung")
        return None

    def _lost(self, detail: str) -> Fault:
        self.alive = False
        self._jobs.clear()
        # On a thread, because the driver may be what hung.
        threading.Thread(target=_make_safe, args=(self._settings.driver,), daemon=True).start()
        return Fault("loop", detail)


def _make_safe(driver: BaseDriver) -> None:
    with suppress(Exception), closing(driver):
        driver.connect()
        driver.safe_output()


def _main(settings: NodeSettings, mailbox: Mailbox, supervisor: int, cpu: int | None) -> None:
    # The supervisor handles signals, and makes the loop brake before it exits.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    gc.freeze()
    if not settings.owns_move:
        gc.disable()  # the loop collects garbage after it disables the machine
    clock: Clock = VirtualClock() if settings.virtual_time else RealClock()
    if settings.is_real_time:  # a loop that never sleeps must not outrank everything else
        lacking = realtime.request_all(cpu)
        mailbox.header.lacking = "; ".join(lacking).encode()
        fraction = SPIN_BEST_EFFORT if lacking else SPIN_REAL_TIME
        clock = RealClock(fraction * min(1 / settings.sample_rate, 1e-3))
    loop = Loop(settings, mailbox, clock, lambda: os.getppid() != supervisor)
    mailbox.finish()
    loop.run()
