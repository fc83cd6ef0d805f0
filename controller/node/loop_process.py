"""The supervisor's handle on the loop process: posts jobs, reads results, and monitors it.

If the loop dies or its heartbeat stops, the supervisor kills it, connects its own copy of the
driver, and requests the safe output.
"""

import gc
import os
import signal
import threading
from collections import deque
from contextlib import closing, suppress
from dataclasses import dataclass

import numpy as np

from sparse_ilc.controller.node import realtime
from sparse_ilc.controller.node.clock import Clock, RealClock, VirtualClock
from sparse_ilc.controller.node.loop import Loop
from sparse_ilc.controller.node.mailbox import PROCESSES, Mailbox, Order
from sparse_ilc.controller.node.settings import NodeSettings
from sparse_ilc.drivers.base import Array, Driver
from sparse_ilc.protocol.messages import Accepted, Enabled, Fault, Reply, Trace
from sparse_ilc.protocol.signals import checksum

# Heartbeat timeouts; the second applies while driving a machine on its own clock.
FROZEN_SECONDS, FROZEN_IN_MOTION_SECONDS = 10.0, 1.0
# The fraction of a period (or of 1 ms, if less) spent busy-waiting, with and without all real-time
# resources.
SPIN_REAL_TIME, SPIN_BEST_EFFORT = 0.7, 0.2
QUIT_SECONDS = 5.0
# The largest controller to send, which takes about a second on CAN.
CONTROLLER_VALUES, CONTROLLER_NONZEROS = 2**16, 3000


@dataclass(frozen=True)
class _Job:
    order: Order
    trial: int = 0
    signals: tuple[Array, Array] | None = None  # reference and feedforward
    halt: bool = False


class LoopProcess:
    """Fork it before any socket is opened, so that the loop inherits no link."""

    def __init__(self, settings: NodeSettings) -> None:
        self._settings = settings
        self._mailbox = Mailbox(len(settings.command_limit), settings.driver.outputs)
        self._jobs: deque[_Job] = deque()  # the loop is executing the first
        self._heartbeat, self._heartbeat_at = -1, 0.0
        cpu = None if settings.virtual_time else realtime.loop_cpu(settings.cpu)
        arguments = settings, self._mailbox, os.getpid(), cpu
        self._process = PROCESSES.Process(target=_main, args=arguments)
        self._process.start()
        self.alive = True
        while self._process.is_alive() and not self._mailbox.take_outcome(0.1):
            pass  # until the loop has reported which resources it was granted
        if not settings.virtual_time:
            realtime.keep_off(cpu)
            # A stop must not wait for a solver.
            realtime.take_priority(realtime.SUPERVISOR_PRIORITY)

    @property
    def busy(self) -> bool:
        return bool(self._jobs)

    @property
    def energised(self) -> bool:
        return self.alive and bool(self._mailbox.header.energised)

    @property
    def lacking(self) -> str:
        return str(self._mailbox.header.lacking.decode())

    @property
    def lateness(self) -> Array:
        """The lateness of each tick of the last trial, in seconds. Valid while not `busy`."""
        return self._mailbox.lateness[: self._mailbox.header.samples]

    def reset(self) -> None:
        self._submit(_Job(Order.RESET))

    def enable(self) -> None:
        self._submit(_Job(Order.ENABLE))

    def play(self, trial: int, reference: Array, feedforward: Array) -> None:
        self._submit(_Job(Order.PLAY, trial, (reference, feedforward)))

    def disable(self, *, halt: bool) -> None:
        if halt:
            self._mailbox.header.halt = True
        self._submit(_Job(Order.DISABLE, halt=halt))

    def poll(self, now: float) -> Reply | None:
        """Return a finished job's reply, or a fault.

        If newer jobs are queued, only a trial replies.
        """
        if not self.alive:
            return None
        if self._jobs and self._mailbox.take_outcome():
            job = self._jobs.popleft()
            replies = self._mailbox.header.completed and (job.order is Order.PLAY or not self._jobs)
            reply = self._reply_to(job) if replies else None
            if self._jobs:
                self._post(self._jobs[0])
            if reply:
                return reply
        return self._monitor(now)

    def close(self) -> None:
        self._mailbox.header.quit = True
        self._process.join(QUIT_SECONDS)
        self._process.kill()
        self._process.join()

    def _submit(self, job: _Job) -> None:
        if not self.alive:
            return
        self._jobs.append(job)
        if len(self._jobs) == 1:
            self._post(job)

    def _post(self, job: _Job) -> None:
        if job.halt:  # again: an earlier DISABLE may have cleared it
            self._mailbox.header.halt = True
        if job.signals:
            self._mailbox.header.trial = job.trial
            self._mailbox.load(*job.signals, self._settings)
        self._mailbox.post(job.order)

    def _reply_to(self, job: _Job) -> Reply:
        mailbox = self._mailbox
        if job.order is Order.ENABLE:
            return self._enabled()
        if job.order is Order.DISABLE:
            return Accepted()
        samples = mailbox.header.samples
        lateness = self.lateness
        median, p99 = np.percentile(lateness, [50, 99], method="inverted_cdf").tolist()
        return Trace(
            trial=job.trial,
            checksum=checksum(mailbox.feedforward[:samples]),
            error=mailbox.error[:samples].copy(),
            settled=mailbox.header.settled,
            duration=mailbox.header.duration,
            late_ticks=int(np.count_nonzero(lateness * self._settings.sample_rate > 1 - 1e-9)),
            worst_lateness=float(lateness.max()),
            saturated_ticks=mailbox.header.saturated_ticks,
            median_lateness=median,
            lateness_99=p99,
        )

    def _enabled(self) -> Enabled:
        mailbox, settings = self._mailbox, self._settings
        a, b, c, d = settings.controller.matrices
        controller = np.block([[a, b], [c, d]]).reshape(-1, 1)
        fits = len(controller) <= CONTROLLER_VALUES
        sent = fits and (c.any() or d.any()) and np.count_nonzero(controller) <= CONTROLLER_NONZEROS

        def row(values: Array) -> Array:
            return np.nan_to_num(values[None], posinf=0.0)

        return Enabled(
            noise_rms=row(mailbox.noise),
            position=row(mailbox.position),
            command_limit=row(settings.command_limit),
            error_limit=row(settings.limits.following_error),
            command_step=row(np.zeros(len(settings.command_limit)) + settings.driver.command_step),
            standing_error=row(mailbox.standing_error),
            holding_effort=row(np.zeros(settings.driver.inputs) + settings.holding_effort),
            effort_limit=row(settings.limits.effort),
            feeds_reference=settings.feeds_reference,
            controller_states=len(a) if sent else None,
            controller=controller if sent else None,
        )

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


def _make_safe(driver: Driver) -> None:
    with suppress(Exception), closing(driver):
        driver.connect()
        driver.safe_output()


def _main(settings: NodeSettings, mailbox: Mailbox, supervisor: int, cpu: int | None) -> None:
    # The supervisor handles signals, and makes the loop brake before it exits.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    gc.freeze()
    gc.disable()  # the loop collects garbage after it disables the machine
    clock: Clock = VirtualClock()
    if not settings.virtual_time:  # a loop that never sleeps must not outrank everything else
        lacking = realtime.request_all(cpu)
        mailbox.header.lacking = "; ".join(lacking).encode()
        fraction = SPIN_BEST_EFFORT if lacking else SPIN_REAL_TIME
        clock = RealClock(fraction * min(1 / settings.sample_rate, 1e-3))
    loop = Loop(settings, mailbox, clock, lambda: os.getppid() != supervisor)
    mailbox.finish()
    loop.run()
