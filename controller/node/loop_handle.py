"""The supervisor's handle on the loop: it queues jobs, and turns their outcomes into replies."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from sparse_ilc.controller.node.mailbox import Mailbox, Order
from sparse_ilc.controller.node.settings import NodeSettings
from sparse_ilc.drivers.base import Array
from sparse_ilc.protocol.messages import Accepted, Enabled, Fault, Reply, Trace
from sparse_ilc.protocol.signals import checksum

# The largest controller to send, which takes about a second on CAN.
CONTROLLER_VALUES, CONTROLLER_NONZEROS = 2**16, 3000


@dataclass(frozen=True)
class _Job:
    order: Order
    trial: int = 0
    signals: tuple[Array, Array] | None = None  # reference and feedforward
    setpoint: Array | None = None  # to expect
    halt: bool = False


class LoopHandle:
    """The loop is at the other end of `mailbox`, in whatever process."""

    def __init__(self, settings: NodeSettings, mailbox: Mailbox) -> None:
        self._settings, self._mailbox = settings, mailbox
        self._jobs: deque[_Job] = deque()  # the loop is executing the first
        self.alive = True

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
    def warnings(self) -> str:
        return str(self._mailbox.header.warnings.decode(errors="replace"))

    @property
    def resetting(self) -> bool:
        return any(job.order is Order.RESET for job in self._jobs)

    @property
    def lateness(self) -> Array:
        """The lateness of each tick of the last trial, in seconds. Valid while not `busy`."""
        return self._mailbox.lateness[: self._mailbox.header.samples]

    def reset(self) -> None:
        self._submit(_Job(Order.RESET))

    def enable(self) -> None:
        self._submit(_Job(Order.ENABLE))

    def play(
        self, trial: int, reference: Array, feedforward: Array, setpoint: Array | None = None
    ) -> None:
        self._submit(_Job(Order.PLAY, trial, (reference, feedforward), setpoint))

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
            self._mailbox.load(*job.signals, self._settings, job.setpoint)
        self._mailbox.post(job.order)

    def _reply_to(self, job: _Job) -> Reply:
        mailbox = self._mailbox
        if job.order is Order.ENABLE:
            return self._enabled()
        if job.order is Order.DISABLE:
            return Accepted()
        samples = mailbox.header.samples
        lateness, discard = self.lateness, mailbox.header.discard.decode(errors="replace")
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
            discard=discard if self._settings.owns_move else None,
            setpoint=mailbox.get_setpoint(),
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
            effort_limit=row(np.where(settings.owns_move, np.inf, settings.limits.effort)),
            feeds_reference=settings.feeds_reference,
            controller_states=len(a) if sent else None,
            controller=controller if sent else None,
        )

    def _monitor(self, now: float) -> Fault | None:
        return self._mailbox.take_fault()
