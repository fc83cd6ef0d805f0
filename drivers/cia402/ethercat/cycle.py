"""Exchanging the process image once in each period, and finding out what a bad reply means."""

from sparse_ilc.drivers.base import DriverError
from sparse_ilc.drivers.cia402.ethercat.al_states import DISAPPEARED
from sparse_ilc.drivers.cia402.ethercat.image import ProcessImage
from sparse_ilc.drivers.cia402.ethercat.pacing import Pacer
from sparse_ilc.drivers.cia402.ethercat.port import Port
from sparse_ilc.drivers.cia402.ethercat.registers import State
from sparse_ilc.drivers.cia402.ethercat.scan import has_restarted
from sparse_ilc.drivers.cia402.profile import waiting
from sparse_ilc.drivers.cia402.profile.axis import Axis


class Cycle:
    """Without a `pacer`, the drives wait for each frame."""

    def __init__(
        self, port: Port, image: ProcessImage, axes: list[Axis], pacer: Pacer | None
    ) -> None:
        self._port, self._image, self._axes, self._pacer = port, image, axes, pacer
        self.is_operational = False  # until then, only the outputs are valid

    def exchange(self, patience: float) -> int:
        """A frame that is lost is sent again in the next period. Returns the periods missed."""
        image, pacer = self._image, self._pacer
        image.pack(image.frame)
        give_up = now = waiting.now()
        if pacer:
            give_up = max(due := pacer.due(now), now)
        give_up += patience
        while True:
            if pacer:
                waiting.sleep(due - waiting.now())
            sent = waiting.now()
            due = pacer.next_due(sent) if pacer else give_up
            reply = self._port.round_trip(image.frame, due)
            if reply and self._is_usable(reply):
                if self.is_operational:
                    image.unpack(reply)
                return pacer.on_reply(sent, self._system_time(reply)) if pacer else 0
            if not pacer or sent >= give_up:
                raise self._failure(reply)

    def feed_watchdogs(self, patience: float) -> None:
        """For emulated drives in lock-step, whose time stands still while none is distributed."""
        frame = self._image.frame_without_time
        self._image.pack(frame)
        reply = self._port.round_trip(frame, waiting.now() + patience)
        if not (reply and self._is_usable(reply)):
            raise self._failure(reply)

    def _system_time(self, reply: bytes) -> int | None:
        """Without it, the cycle goes on by our own clock, so that the drives can be disabled."""
        time, first = self._image.system_time(reply), self._axes[0]
        if time == 0 and self.is_operational and not first.is_disabling:
            first.problem = first.problem or (
                f"has lost its reference clock, slave {self._image.reference}. Check that slave's "
                "power"
            )
        return time or None

    def _is_usable(self, reply: bytes) -> bool:
        """Each drive that has left OP is told so. All the others must have taken part."""
        if not self.is_operational or self._image.is_healthy(reply):
            return True
        for axis, status in zip(self._axes, self._image.statuses(reply), strict=True):
            if axis.silence or (status and status.is_in(State.OP)):
                continue
            axis.silence = f"has left OP for {status}" if status else DISAPPEARED
            if not status and has_restarted(self._port, axis.node):
                axis.restarts.on_boot_up()
        return min(self._image.counters(reply)) >= sum(not axis.silence for axis in self._axes)

    def _failure(self, reply: bytes | None) -> DriverError:
        if not reply:
            return self._port.silence()
        outputs, inputs = self._image.counters(reply)
        return DriverError(
            f"the working counters are {outputs} for the outputs and {inputs} for the inputs, "
            f"although {sum(not axis.silence for axis in self._axes)} drives are in OP. Check "
            f"that no other master is using {self._port.interface}"
        )
