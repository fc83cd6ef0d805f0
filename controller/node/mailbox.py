"""Shared memory between the supervisor and the loop.

Theory of operation. The supervisor posts one order, and waits for its outcome before it posts
another. The buffers belong to the loop from the order to its outcome, and to the supervisor
otherwise. Semaphores transfer the ownership, so neither side reads half-written data, and neither
ever waits for a lock.

The exceptions are single header fields that may be read at any time: `halt` and `quit` from the
supervisor, and `heartbeat`, `energised`, `ticking` and `warnings` from the loop. A fault has its
own semaphore, because it can occur while no order is pending.
"""

import ctypes
import mmap
import multiprocessing
from collections.abc import Callable
from enum import IntEnum
from typing import Protocol

import numpy as np

from sparse_ilc.controller.node.moves import MotionLimits
from sparse_ilc.controller.node.settings import NodeSettings
from sparse_ilc.controller.node.settling import settle_band
from sparse_ilc.drivers.base import Array
from sparse_ilc.protocol.messages import Fault
from sparse_ilc.protocol.wire import MAX_VALUES

PROCESSES = multiprocessing.get_context("fork")  # anonymous memory is shared by inheritance


class Order(IntEnum):
    ENABLE = 1
    PLAY = 2
    DISABLE = 3
    RESET = 4


class _Header(ctypes.Structure):
    _fields_ = (
        ("order", ctypes.c_int64),
        ("trial", ctypes.c_int64),
        ("samples", ctypes.c_int64),
        ("heartbeat", ctypes.c_int64),  # increases while the loop is running
        ("halt", ctypes.c_bool),  # brake now; stays set until the loop takes DISABLE
        ("quit", ctypes.c_bool),
        ("energised", ctypes.c_bool),
        ("ticking", ctypes.c_bool),  # false while enabling or disabling, which may be slow
        ("completed", ctypes.c_bool),  # the last order was not cut short
        ("settled", ctypes.c_bool),
        ("has_setpoint", ctypes.c_bool),  # with PLAY, one to expect; after it, a recorded one
        ("saturated_ticks", ctypes.c_int64),
        ("duration", ctypes.c_double),
        ("lacking", ctypes.c_char * 256),  # the real-time resources that were denied
        ("cause", ctypes.c_char * 32),
        ("detail", ctypes.c_char * 1024),
        ("discard", ctypes.c_char * 1024),  # why nothing may be learned from the trial
        ("warnings", ctypes.c_char * 8192),  # the driver's, one on each line
    )


class Semaphore(Protocol):
    def acquire(self, block: bool = ..., timeout: float | None = ...) -> bool: ...

    def release(self) -> None: ...


class Mailbox:
    def __init__(
        self,
        command_axes: int,
        outputs: int,
        semaphore: Callable[[int], Semaphore] = PROCESSES.Semaphore,
    ) -> None:
        self.header = _Header.from_buffer(mmap.mmap(-1, ctypes.sizeof(_Header)))
        capacity = MAX_VALUES // max(command_axes, outputs)
        self.reference = _shared(capacity, outputs)
        self.feedforward = _shared(capacity, command_axes)
        self.error = _shared(capacity, outputs)
        self.setpoint = _shared(capacity, outputs)  # of a machine that owns the move
        self.lateness = _shared(capacity)
        self.position, self.noise, self.settle_band = (_shared(outputs) for _ in range(3))
        self.standing_error = _shared(outputs)
        self.speed, self.acceleration = _shared(outputs), _shared(outputs)
        self._ordered, self._finished, self._faulted = (semaphore(0) for _ in range(3))

    def put_setpoint(self, setpoint: Array | None) -> None:
        self.header.has_setpoint = setpoint is not None
        if setpoint is not None:
            self.setpoint[: len(setpoint)] = setpoint

    def get_setpoint(self) -> Array | None:
        return self.setpoint[: self.header.samples].copy() if self.header.has_setpoint else None

    # The supervisor's side

    def load(
        self,
        reference: Array,
        feedforward: Array,
        settings: NodeSettings,
        setpoint: Array | None = None,
    ) -> None:
        """Write everything that PLAY needs, so that the loop has nothing to plan."""
        samples = self.header.samples = len(reference)
        self.reference[:samples], self.feedforward[:samples] = reference, feedforward
        self.put_setpoint(setpoint)
        if not settings.owns_move:
            motion_limits = MotionLimits.of_task(reference, settings)
            self.speed[:], self.acceleration[:] = motion_limits.speed, motion_limits.acceleration
            resolution = settings.tick_driver.resolution
            self.settle_band[:] = settle_band(self.noise, reference) + resolution

    def post(self, order: Order) -> None:
        self.header.order = order
        self._ordered.release()

    def take_outcome(self, timeout: float = 0.0) -> bool:
        """Whether the order has been carried out, or cut short by a halt or a fault."""
        return self._finished.acquire(timeout > 0, timeout)

    def take_fault(self) -> Fault | None:
        if not self._faulted.acquire(block=False):
            return None
        return Fault(self.header.cause.decode(), self.header.detail.decode(errors="replace"))

    # The loop's side

    def take_order(self, timeout: float) -> Order | None:
        return Order(self.header.order) if self._ordered.acquire(timeout > 0, timeout) else None

    def finish(self) -> None:
        self._finished.release()

    def warn(self, warnings: list[str]) -> None:
        text = "\n".join(" ".join(warning.split()) for warning in warnings)
        encoded = text.encode(errors="replace")[: _Header.warnings.size]
        if encoded != self.header.warnings:
            self.header.warnings = encoded

    def discard(self, reason: str) -> None:
        self.header.discard = reason.encode(errors="replace")[: _Header.discard.size]

    def report(self, fault: Fault) -> None:
        self.header.cause = fault.cause.encode()
        self.header.detail = fault.detail.encode(errors="replace")[: _Header.detail.size]
        self._faulted.release()


def _shared(*shape: int) -> Array:
    """Pages that are never touched cost no memory."""
    return np.ndarray(shape, np.float64, mmap.mmap(-1, 8 * int(np.prod(shape))))
