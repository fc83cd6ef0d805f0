"""The supervisor's handle on the loop process: it posts jobs, reads outcomes and keeps watch."""

import gc
import os
import signal
from collections import deque
from dataclasses import dataclass

import numpy as np

from sparse_ilc.controller.node.clock import RealClock, VirtualClock
from sparse_ilc.controller.node.loop import Loop
from sparse_ilc.controller.node.mailbox import PROCESSES, Mailbox, Order
from sparse_ilc.controller.node.settings import NodeSettings
from sparse_ilc.drivers.base import Array
from sparse_ilc.protocol.messages import Accepted, Enabled, Fault, Reply, Trace
from sparse_ilc.protocol.signals import checksum

FROZEN_SECONDS = 10.0
QUIT_SECONDS = 5.0


@dataclass(frozen=True)
class _Job:
    order: Order
    trial: int = 0
    signals: tuple[Array, Array] | None = None  # reference and feedforward


class LoopProcess:
    """Fork it before any socket is opened, so that the loop inherits no link."""

    def __init__(self, settings: NodeSettings) -> None:
        self._settings = settings
        self._mailbox = Mailbox(settings.driver.inputs, settings.driver.outputs)
        self._jobs: deque[_Job] = deque()  # the loop has the first
        self._heartbeat, self._heard_at = -1, 0.0
        self._process = PROCESSES.Process(target=_main, args=(settings, self._mailbox, os.getpid()))
        self._process.start()

    @property
    def busy(self) -> bool:
        return bool(self._jobs)

    def enable(self) -> None:
        self._submit(_Job(Order.ENABLE))

    def play(self, trial: int, reference: Array, feedforward: Array) -> None:
        self._submit(_Job(Order.PLAY, trial, (reference, feedforward)))

    def disable(self, *, halt: bool) -> None:
        if halt:
            self._mailbox.header.halt = True
        self._submit(_Job(Order.DISABLE))

    def poll(self, now: float) -> Reply | None:
        """The reply that the latest job has earned, or a fault. Overtaken jobs earn none."""
        if self._jobs and self._mailbox.take_outcome():
            finished = self._jobs.popleft()
            if not self._jobs:
                return self._reply_to(finished)
            self._post(self._jobs[0])
        fault = self._watch(now)
        if fault:
            self._jobs.clear()
        return fault

    def close(self) -> None:
        self._mailbox.header.quit = True
        self._process.join(QUIT_SECONDS)
        self._process.kill()
        self._process.join()

    def _submit(self, job: _Job) -> None:
        self._jobs.append(job)
        if len(self._jobs) == 1:
            self._post(job)

    def _post(self, job: _Job) -> None:
        if job.signals:
            self._mailbox.load(*job.signals, self._settings)
        self._mailbox.post(job.order)

    def _reply_to(self, job: _Job) -> Reply:
        box = self._mailbox
        if job.order is Order.ENABLE:
            return Enabled(box.noise[None, :].copy())
        if job.order is Order.DISABLE:
            return Accepted()
        samples = box.header.samples
        lateness = box.lateness[:samples]
        return Trace(
            trial=job.trial,
            checksum=checksum(box.feedforward[:samples]),
            error=box.error[:samples].copy(),
            settled=box.header.settled,
            duration=box.header.duration,
            late_ticks=int(np.count_nonzero(lateness * self._settings.sample_rate >= 1)),
            worst_lateness=float(lateness.max()),
            saturated_ticks=box.header.saturated_ticks,
        )

    def _watch(self, now: float) -> Fault | None:
        alive = self._process.is_alive()  # asked first: a loop reports its fault before it ends
        if fault := self._mailbox.take_fault():
            return fault
        if not alive:
            status = self._process.exitcode
            return Fault(
                "loop", f"the loop process ended with status {status}; it was likely killed"
            )
        if self._mailbox.header.heartbeat != self._heartbeat:
            self._heartbeat, self._heard_at = self._mailbox.header.heartbeat, now
        elif now - self._heard_at > FROZEN_SECONDS + 1 / self._settings.sample_rate:
            self._process.kill()
            return Fault("loop", "the loop process froze and was ended; likely the driver hung")
        return None


def _main(settings: NodeSettings, mailbox: Mailbox, supervisor: int) -> None:
    # Signals are the supervisor's business: it has the loop brake before it ends.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    gc.freeze()  # a full collection would otherwise take 20 ticks
    clock = VirtualClock() if settings.virtual_time else RealClock()
    Loop(settings, mailbox, clock, lambda: os.getppid() != supervisor).run()
