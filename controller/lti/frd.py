"""Frequency response data."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparse_ilc.controller.lti.state_space import ModelError, finite_values
from sparse_ilc.controller.validation import Array, Complex

HERTZ_PER_RAD_S = 1 / (2 * math.pi)


@dataclass(frozen=True, eq=False)
class FRD:
    """`values` and their standard deviation `std` are `(frequencies, outputs, inputs)`.

    `dt` is the sample time of the measured system: 0 for continuous time, None if it is unknown.
    """

    hertz: Array
    values: Complex
    std: Array | None = None
    dt: float | None = None

    @property
    def inputs(self) -> int:
        return int(self.values.shape[2])

    @property
    def outputs(self) -> int:
        return int(self.values.shape[1])

    def as_sampled(self, dt: float) -> "FRD":
        """The response behind a zero-order hold of `dt`, up to the Nyquist frequency.

        Data with an unknown sample time are taken to include that hold already, unless they
        extend beyond the Nyquist frequency.
        """
        cycles = self.hertz * dt
        if self.dt is None:
            has_hold = cycles.max() <= 0.5 + 1e-9
        else:
            has_hold = self.dt < 0 or math.isclose(self.dt, dt, rel_tol=1e-6)
        kept = (cycles > 0) & (cycles <= 0.5 + 1e-9)
        if not kept.any():
            raise ModelError(
                f"the response has no frequency up to {0.5 / dt:g} Hz, half the sample rate; "
                "check the unit of its frequencies"
            )
        hold = np.ones(len(cycles)) if has_hold else _hold_response(cycles)
        if self.dt and self.dt > 0 and not has_hold:
            hold = hold / _hold_response(np.minimum(self.hertz * self.dt, 0.5))
        factor = hold[kept, None, None]
        std = None if self.std is None else self.std[kept] * np.abs(factor)
        return FRD(self.hertz[kept], np.asarray(self.values[kept] * factor), std, dt)

    def in_feedback(self, controller: Complex, feedforward: str) -> "FRD":
        """J of this plant, under a controller with this response. See `closed_loop.Loop`.

        The standard deviation is propagated to first order.
        """
        p, c = self.values, controller
        left, right = (np.linalg.inv(np.eye(m.shape[1]) + m) for m in (p @ c, c @ p))
        if feedforward == "reference":
            p, right = p @ c, right @ c
        if self.std is None:
            return FRD(self.hertz, left @ p)
        return FRD(self.hertz, left @ p, np.sqrt(abs(left) ** 2 @ self.std**2 @ abs(right) ** 2))


def frd(
    hertz: ArrayLike, values: NDArray[Any], std: ArrayLike | None = None, dt: float | None = None
) -> FRD:
    """A validated copy, sorted by frequency.

    `values` is a vector for one axis, `(frequencies, outputs, inputs)`, or MATLAB's
    `(outputs, inputs, frequencies)`.
    """
    frequencies = finite_values(hertz, "frequency").ravel()
    std = None if std is None else finite_values(std, "std")
    if values.ndim < 3 and values.size == len(frequencies):
        values = values.reshape(-1, 1, 1)
    elif values.ndim == 3 and len(values) != len(frequencies) == values.shape[2]:
        values = np.moveaxis(values, 2, 0)
        std = np.moveaxis(std, 2, 0) if std is not None and std.ndim == 3 else std
    if values.ndim != 3 or len(values) != len(frequencies) or not values.size:
        raise ModelError(
            f"there are {len(frequencies)} frequencies, but the response has shape {values.shape}; "
            "give it the shape (frequencies, outputs, inputs)"
        )
    real, imaginary = (finite_values(part, "response") for part in (values.real, values.imag))
    if frequencies.min() < 0:
        raise ModelError("the response has negative frequencies; remove them")
    order = np.argsort(frequencies, kind="stable")
    if std is not None:
        if std.size != values.size or std.min() < 0:
            raise ModelError(
                "give a standard deviation, zero or more, for each value of the response"
            )
        std = std.reshape(values.shape)[order]
    return FRD(frequencies[order], (real + 1j * imaginary)[order], std, dt)


def _hold_response(cycles: Array) -> Complex:
    """Of a zero-order hold, at frequencies in cycles per sample."""
    return np.asarray(np.sinc(cycles) * np.exp(-1j * np.pi * cycles))
