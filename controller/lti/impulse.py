"""A system that is given by its impulse response."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sparse_ilc.controller.lti.shift_register import fir2ss
from sparse_ilc.controller.lti.state_space import (
    ModelError,
    StateSpace,
    check_states,
    finite_values,
)
from sparse_ilc.controller.validation import Array


@dataclass(frozen=True, eq=False)
class FIR:
    """The response to an input of 1 for one sample, not divided by `dt`. Later taps are zero."""

    taps: Array  # (samples, outputs, inputs)
    dt: float

    @property
    def inputs(self) -> int:
        return int(self.taps.shape[2])

    @property
    def outputs(self) -> int:
        return int(self.taps.shape[1])

    def to_state_space(self) -> StateSpace:
        """Trailing zeros get no states."""
        last = np.flatnonzero(self.taps.any(axis=(1, 2))).max(initial=0)
        check_states(
            last * self.inputs,
            "cut the impulse response where it has decayed, or fit a model to it",
        )
        return fir2ss(self.taps[: last + 1], self.dt)


def fir(values: ArrayLike, dt: float, name: str = "the impulse response") -> FIR:
    """A validated copy of `(samples,)` or `(samples, outputs, inputs)` values."""
    taps = finite_values(values, name)
    if taps.shape[1:] in ((), (1,)):
        taps = taps.reshape(-1, 1, 1)
    if taps.ndim != 3 or not taps.size:
        raise ModelError(
            f"{name} has shape {np.shape(values)}; give (samples,) or (samples, outputs, inputs), "
            "with at least one sample, one output and one input"
        )
    if not dt:
        raise ModelError("an impulse response is sampled, so dt cannot be 0; give it in seconds")
    return FIR(taps, dt)
