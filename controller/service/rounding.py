"""Turns an update into the packet that the node plays: its samples, knots or wavelets, rounded."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sparse_ilc.controller.learning.specification import ProblemSpec
from sparse_ilc.controller.learning.update import Wavelets
from sparse_ilc.controller.service.compression import SHRINKS, compressed, message_bytes
from sparse_ilc.protocol.integers import at_most_bits, rounded
from sparse_ilc.protocol.signals import Array, pack_dense, pack_signal, packed_size
from sparse_ilc.protocol.wavelets import Expansion, mirrored
from sparse_ilc.protocol.wire import Extension

TAP_STEP = 2.0**-28  # it moves a command by less than float32 resolves
MAX_STEPS = 8  # that rounding the coefficients may move a sample by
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
    bits: int | None  # the most that a value may take; None for no bound
    extensions: Extension  # of the node

    def of(
        self, command: Array, wavelets: Wavelets | None = None, *, is_spline: bool = False
    ) -> Packet:
        allowed = self.spec.satisfies_command_limits
        if is_spline:  # rounding would turn its few knots into samples
            knots = compressed(command, 0 * self.step, self.machine_step, allowed)
            if not self.bits or self._is_within_float32(knots):
                return Packet(knots)
        step = at_most_bits(command, self.step, self.bits)
        samples = Packet(compressed(command, step, self.machine_step, allowed, self.bits))
        if not wavelets or Extension.WAVELETS not in self.extensions:
            return samples
        if not (expansion := self._expansion(command, wavelets, step)):
            return samples
        return min(samples, Packet(expansion.command, expansion), key=self._size)

    def message_bytes(self, command: Array, wavelets: Wavelets | None = None) -> int:
        """Without any rounding, it counts as `Learner` does, so that the two learn alike."""
        is_spline = self.spec.method_spec.is_spline
        if self.bits or self.step.any():
            return self._size(self.of(command, wavelets, is_spline=is_spline))
        return message_bytes(self.of(command, is_spline=is_spline).command)

    def _size(self, packet: Packet) -> int:
        return packet.size(self.extensions)

    def _is_within_float32(self, command: Array) -> bool:
        packed = pack_signal(command, extensions=self.extensions)
        return packed_size(packed) <= packed_size(pack_dense(command))

    def _expansion(self, command: Array, wavelets: Wavelets, step: Array) -> Expansion | None:
        """Rounded coefficients whose command is close to `command`, and satisfies the limits."""
        low, high = wavelets.filters.T
        taps = low[:, None] if np.array_equal(high, mirrored(low)) else wavelets.filters
        taps = rounded(taps, np.array(TAP_STEP * step.all()))
        exact = Expansion(len(command), wavelets.coefficients, wavelets.levels, taps, step[None])
        if not exact.is_valid:  # too large for a node
            return None
        fine = at_most_bits(command, 0 * step, self.bits) if self.bits else step
        slack = MAX_STEPS * step + self.machine_step + FLOAT_ERROR * np.abs(command).max(axis=0)
        for grid, shrink in [(step, 0.0), *((fine, each) for each in SHRINKS if self.bits)]:
            expansion = replace(
                exact,
                coefficients=rounded((1 - shrink) * wavelets.coefficients, grid),
                steps=np.where(self.machine_step > 0, self.machine_step, grid)[None],
            )
            is_close = (np.abs(expansion.command - (1 - shrink) * command) <= slack).all()
            if is_close and self.spec.satisfies_command_limits(expansion.command):
                return expansion
        return None
