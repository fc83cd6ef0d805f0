"""A system with time delays, kept outside its matrices as MATLAB keeps them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from sparse_ilc.controller.lti.state_space import StateSpace
from sparse_ilc.errors import InputError
from sparse_ilc.files.hidden_modes import transposed
from sparse_ilc.files.raw import Array, real_numbers

ANY_RATE = -1.0  # as a sample time: sampled, at whichever rate it is used


@dataclass(frozen=True, eq=False)
class Delayed:
    """The last outputs of `core` return to its last inputs after `delays`.

    These are in seconds, or in samples if it is sampled. A core that was made `by_entry` of a
    matrix of transfer functions may hold a mode several times.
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

    def between(self, spread: Array, gather: Array) -> "Delayed":
        """`gather` · self · `spread`."""
        loops = np.eye(len(self.delays))
        before, after, core = block_diag(spread, loops), block_diag(gather, loops), self.core
        wired = StateSpace(
            core.a, core.b @ before, after @ core.c, after @ core.d @ before, core.dt
        )
        return replace(self, core=wired)

    def later(self, inputs: object = 0.0, outputs: object = 0.0) -> "Delayed":
        """With more delay: one number for all channels, or one for each."""
        first = self._inputs_later(checked_delays(inputs, self.inputs))
        dual = replace(first, core=transposed(first.core))
        both = dual._inputs_later(checked_delays(outputs, self.outputs))
        return replace(both, core=transposed(both.core))

    def _inputs_later(self, delays: Array) -> "Delayed":
        core, late = self.core, np.flatnonzero(delays)
        if not len(late):
            return self
        columns = np.vstack([core.b, core.d])
        columns = np.hstack([columns, columns[:, late]])
        columns[:, late] = 0
        b, d = np.split(columns, [core.states])
        c = np.pad(core.c, ((0, len(late)), (0, 0)))
        wider = StateSpace(core.a, b, c, np.vstack([d, np.eye(d.shape[1])[late]]), core.dt)
        return replace(self, core=wider, delays=(*self.delays, *delays[late].tolist()))


def checked_delays(values: object, count: int) -> Array:
    delays = real_numbers(values, "a delay").ravel()
    if delays.size not in (1, count) or (delays < 0).any():
        raise InputError(f"its delays must be zero or more: one number, or {count} of them")
    return np.broadcast_to(delays, count)


def side_by_side(systems: list[StateSpace]) -> StateSpace:
    a, b, c, d = (block_diag(*parts) for parts in zip(*(s.matrices for s in systems), strict=True))
    return StateSpace(a, b, c, d, systems[0].dt)


def from_entries(entries: list[list[StateSpace]], delays: object = 0.0) -> Delayed:
    """From a one-axis system, and a delay, for each output and input."""
    outputs, inputs = len(entries), len(entries[0])
    apart = Delayed(side_by_side([entry for row in entries for entry in row]), by_entry=True)
    spread, gather = np.tile(np.eye(inputs), (outputs, 1)), np.repeat(np.eye(outputs), inputs, 1)
    return apart.later(delays).between(spread, gather)


def closed(core: StateSpace, loop: StateSpace) -> StateSpace:
    """With `loop` from the last outputs of `core` back to its last inputs."""
    both = side_by_side([core, loop])
    outputs, inputs, count = core.outputs - loop.inputs, core.inputs - loop.outputs, loop.inputs
    whole = np.block([[both.a, both.b], [both.c, both.d]])
    rows, columns = both.states + outputs, both.states + inputs
    crossed = np.roll(np.eye(2 * count), count, axis=0)  # each feeds the other
    try:
        inner = np.linalg.solve(crossed - whole[rows:, columns:], whole[rows:, :columns])
    except np.linalg.LinAlgError:
        raise InputError("a delay of zero closes a loop that has no solution; remove it") from None
    top, bottom = np.split(whole[:rows, :columns] + whole[:rows, columns:] @ inner, [both.states])
    (a, b), (c, d) = (np.split(half, [both.states], axis=1) for half in (top, bottom))
    return StateSpace(a, b, c, d, core.dt)
