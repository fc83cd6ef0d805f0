"""A system with time delays, which stay outside its matrices as MATLAB's internal delays do."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from sparse_ilc.controller.lti.interconnection import append
from sparse_ilc.controller.lti.state_space import ModelError, StateSpace, dual, finite_values
from sparse_ilc.controller.validation import Array


@dataclass(frozen=True, eq=False)
class DelayedSystem:
    """The last outputs of `core` return to its last inputs after `delays`.

    The delays are in seconds for a continuous system, and in samples for a discrete one.
    `by_entry` marks a transfer matrix that was realised one entry at a time, and so may hold
    several copies of a mode.
    """

    core: StateSpace
    delays: tuple[float, ...] = ()
    by_entry: bool = False

    @property
    def dt(self) -> float:
        return self.core.dt

    @property
    def inputs(self) -> int:
        return self.core.inputs - len(self.delays)

    @property
    def outputs(self) -> int:
        return self.core.outputs - len(self.delays)

    def with_gains(self, input_gain: Array, output_gain: Array) -> "DelayedSystem":
        """`output_gain` · self · `input_gain`."""
        loops, core = np.eye(len(self.delays)), self.core
        before, after = block_diag(input_gain, loops), block_diag(output_gain, loops)
        scaled = StateSpace(
            core.a, core.b @ before, after @ core.c, after @ core.d @ before, core.dt
        )
        return replace(self, core=scaled)

    def with_delays(self, inputs: ArrayLike = 0.0, outputs: ArrayLike = 0.0) -> "DelayedSystem":
        """Adds input and output delays: one number for all channels, or one for each."""
        first = _with_input_delays(self, checked_delays(inputs, self.inputs))
        transposed = replace(first, core=dual(first.core))
        both = _with_input_delays(transposed, checked_delays(outputs, self.outputs))
        return replace(both, core=dual(both.core))


def checked_delays(values: ArrayLike, count: int) -> Array:
    delays = finite_values(values, "delay").ravel()
    if delays.size not in (1, count) or (delays < 0).any():
        raise ModelError(f"delays must be zero or more; give one number, or {count} numbers")
    return np.broadcast_to(delays, count)


def from_entries(entries: list[list[StateSpace]], delays: ArrayLike = 0.0) -> DelayedSystem:
    """A transfer matrix from one SISO system, and one delay, for each output and input."""
    outputs, inputs = len(entries), len(entries[0])
    diagonal = DelayedSystem(append(*(entry for row in entries for entry in row)), by_entry=True)
    fan_out, sums = np.tile(np.eye(inputs), (outputs, 1)), np.repeat(np.eye(outputs), inputs, 1)
    return diagonal.with_delays(delays).with_gains(fan_out, sums)


def _with_input_delays(system: DelayedSystem, delays: Array) -> DelayedSystem:
    core, delayed = system.core, np.flatnonzero(delays)
    if not len(delayed):
        return system
    columns = np.vstack([core.b, core.d])
    columns = np.hstack([columns, columns[:, delayed]])
    columns[:, delayed] = 0
    b, d = np.split(columns, [core.states])
    c = np.pad(core.c, ((0, len(delayed)), (0, 0)))
    wider = StateSpace(core.a, b, c, np.vstack([d, np.eye(d.shape[1])[delayed]]), core.dt)
    return replace(system, core=wider, delays=(*system.delays, *delays[delayed].tolist()))
