"""Turns an update into the packet that the node plays: its samples, knots or wavelets, rounded."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sparse_ilc.controller.learning.specification import ProblemSpec
from sparse_ilc.controller.learning.update import Wavelets
from sparse_ilc.controller.service.compression import compressed, message_bytes, single_precision
from sparse_ilc.protocol.integers import LARGEST, rounded
from sparse_ilc.protocol.signals import Array, pack_dense, pack_signal, packed_size
from sparse_ilc.protocol.wavelets import Expansion, mirrored
from sparse_ilc.protocol.wire import Extension

TAP_STEP = 2.0**-28  # a tap then takes four bytes
MAX_STEPS = 8  # that rounding the coefficients may move a sample by
MARGIN_STEPS = 3  # by which the peak is lowered, if rounding them exceeds a limit
FLOAT_ERROR = 1e-12  # of the peak: how far two float64 inverse transforms may differ


class Packet(NamedTuple):
    command: Array
    expansion: Expansion | None = None  # from which the node can compute `command`

    def size(self, extensions: Extension = Extension.ALL) -> int:
        return message_bytes(self.command, extensions=extensions, expansion=self.expansion)


@dataclass(frozen=True, eq=False)
class Rounding:
    """`step` and `machine_step` have a value for each axis; 0 rounds nothing."""

    spec: ProblemSpec
    step: Array
    machine_step: Array
    automatic: bool  # the step follows from the noise that a node measured
    extensions: Extension  # of the node

    def of(
        self, command: Array, wavelets: Wavelets | None = None, *, is_spline: bool = False
    ) -> Packet:
        """Rounding would turn a spline's few knots into samples."""
        allowed = self.spec.satisfies_command_limits
        step = 0 * self.step if is_spline else self.step
        packet = Packet(compressed(command, step, self.machine_step, allowed))
        if self.automatic:
            packet = Packet(self._within_float32(command, packet.command))
        agreed = Extension.WAVELETS in self.extensions
        if wavelets and agreed and (expansion := self._expansion(command, wavelets)):
            return min(packet, Packet(expansion.command, expansion), key=self._size)
        return packet

    def message_bytes(self, command: Array, wavelets: Wavelets | None = None) -> int:
        """Without any rounding, it counts as `Learner` does, so that the two learn alike."""
        is_spline = self.spec.method_spec.is_spline
        if self.automatic or self.step.any():
            return self._size(self.of(command, wavelets, is_spline=is_spline))
        return message_bytes(self.of(command, is_spline=is_spline).command)

    def _size(self, packet: Packet) -> int:
        return packet.size(self.extensions)

    def _within_float32(self, command: Array, sent: Array) -> Array:
        """`sent`, unless it had no step or a limit kept it exact, and it exceeds dense float32."""
        has_no_step = LARGEST * self.step < np.abs(command).max(axis=0)  # too little noise for one
        if not has_no_step.any() and sent is not command:
            return sent
        if packed_size(pack_signal(sent, None, self.extensions)) <= packed_size(pack_dense(sent)):
            return sent
        allowed = self.spec.satisfies_command_limits
        single = single_precision(command, lambda each: allowed(rounded(each, self.machine_step)))
        is_close = (np.abs(single - command) <= self.step).all()
        return single if is_close or has_no_step.any() else sent

    def _expansion(self, command: Array, wavelets: Wavelets) -> Expansion | None:
        """The coarsest one whose command is close to `command`, and satisfies the limits."""
        (low, high), step, peak = wavelets.filters.T, self.step, np.abs(command).max(axis=0)
        taps = low[:, None] if np.array_equal(high, mirrored(low)) else wavelets.filters
        margin = MARGIN_STEPS * step / np.where(peak > 0, peak, np.inf)
        slack = MAX_STEPS * step + self.machine_step + FLOAT_ERROR * peak
        for grid, scale in (step, 1.0), (step, 1 - margin), (0 * step, 1.0):
            expansion = Expansion(
                len(command),
                rounded(scale * wavelets.coefficients, grid),
                wavelets.levels,
                rounded(taps, np.array(TAP_STEP if grid.all() else 0.0)),
                np.where(self.machine_step > 0, self.machine_step, grid)[None],
            )
            if (
                expansion.is_valid  # it may be too large for a node
                and (np.abs(expansion.command - command) <= slack).all()
                and self.spec.satisfies_command_limits(expansion.command)
            ):
                return expansion
        return None
