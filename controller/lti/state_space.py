"""A linear system as plain matrices."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class StateSpace:
    """x⁺ = a x + b u, y = c x + d u. `dt` is in seconds, and 0 means continuous time."""

    a: Array
    b: Array
    c: Array
    d: Array
    dt: float

    @property
    def matrices(self) -> tuple[Array, Array, Array, Array]:
        return self.a, self.b, self.c, self.d

    @property
    def states(self) -> int:
        return len(self.a)

    @property
    def inputs(self) -> int:
        return int(self.d.shape[1])

    @property
    def outputs(self) -> int:
        return len(self.d)


def static_gain(gain: Array, dt: float) -> StateSpace:
    """A system without states."""
    outputs, inputs = gain.shape
    return StateSpace(np.zeros((0, 0)), np.zeros((0, inputs)), np.zeros((outputs, 0)), gain, dt)


def series(first: StateSpace, second: StateSpace) -> StateSpace:
    """`first` feeding `second`; both have the same `dt`."""
    a = np.block(
        [[first.a, np.zeros((first.states, second.states))], [second.b @ first.c, second.a]]
    )
    b = np.vstack([first.b, second.b @ first.d])
    c = np.hstack([second.d @ first.c, second.c])
    return StateSpace(a, b, c, second.d @ first.d, first.dt)
