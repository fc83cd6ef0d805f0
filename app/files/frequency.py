"""A frequency response, and the checks that it passes wherever it came from."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparse_ilc.errors import InputError
from sparse_ilc.files.raw import Array, real_numbers

Complex = NDArray[np.complex128]

HERTZ_PER = {"Hz": 1.0, "kHz": 1e3, "rad/s": 1 / (2 * math.pi)}


@dataclass(frozen=True, eq=False)
class Response:
    """`values` and their standard deviation are `(frequencies, outputs, inputs)`.

    `dt` is the sample time of what was measured: 0 for continuous time, None if it is not known.
    """

    hertz: Array
    values: Complex
    std: Array | None = None
    dt: float | None = None

    def as_sampled(self, dt: float) -> "Response":
        """Up to half the sample rate, and behind a zero-order hold unless it was measured so.

        One that reaches beyond half the sample rate cannot have been.
        """
        cycles = self.hertz * dt
        measured_so = cycles.max() <= 0.5 + 1e-9 if self.dt is None else _same(self.dt, dt)
        kept = (cycles > 0) & (cycles <= 0.5 + 1e-9)
        if not kept.any():
            raise InputError(
                f"the response has no frequency up to {0.5 / dt:g} Hz, half the sample rate; "
                "check its unit"
            )
        hold = np.ones(len(cycles)) if measured_so else _hold(cycles)
        if self.dt and self.dt > 0 and not measured_so:
            hold = hold / _hold(np.minimum(self.hertz * self.dt, 0.5))
        factor = hold[kept, None, None]
        std = None if self.std is None else self.std[kept] * np.abs(factor)
        return Response(self.hertz[kept], np.asarray(self.values[kept] * factor), std, dt)


def _same(own: float, dt: float) -> bool:
    return own < 0 or math.isclose(own, dt, rel_tol=1e-6)


def _hold(cycles: Array) -> Complex:
    return np.asarray(np.sinc(cycles) * np.exp(-1j * np.pi * cycles))


def checked_response(
    place: str, hertz: NDArray[Any], values: NDArray[Any], std: NDArray[Any] | None = None
) -> Response:
    """In order of frequency. Vectors are one axis."""
    frequencies = real_numbers(hertz, f"{place}: the frequency").ravel()
    if values.ndim < 3 and values.size == len(frequencies):
        values = values.reshape(-1, 1, 1)
    elif values.ndim == 3 and len(values) != len(frequencies) == values.shape[2]:  # as in MATLAB
        values = np.moveaxis(values, 2, 0)
        std = np.moveaxis(std, 2, 0) if std is not None and std.ndim == 3 else std
    if values.ndim != 3 or len(values) != len(frequencies) or not values.size:
        raise InputError(
            f"{place} has {len(frequencies)} frequencies and a response of shape {values.shape}; "
            "give it the shape (frequencies, outputs, inputs)"
        )
    real, imaginary = (
        real_numbers(part, f"{place}: the response") for part in (values.real, values.imag)
    )
    if frequencies.min() < 0:
        raise InputError(f"{place} has negative frequencies; keep those from zero up")
    order = np.argsort(frequencies, kind="stable")
    if std is not None:
        std = real_numbers(std, f"{place}: the standard deviation")
        if std.size != values.size or std.min() < 0:
            raise InputError(
                f"{place}: give a standard deviation, zero or more, for each value of the response"
            )
        std = std.reshape(values.shape)[order]
    return Response(frequencies[order], (real + 1j * imaginary)[order], std)


def hertz_per_unit(place: str, stated: str | None, given: str | None) -> float:
    """`stated` is the file's own word for its unit, and `given` the user's."""
    known = {name.lower(): name for name in HERTZ_PER}
    if given is not None and given.lower() not in known:
        raise InputError(f'{place}: unit is "{given}"; give "Hz", "kHz" or "rad/s"')
    if stated and given and known[given.lower()] != stated:
        raise InputError(f"{place} says {stated}, but unit is {given}; leave unit out")
    if not (unit := stated or given):
        raise InputError(
            f"{place} does not say whether its frequencies are in Hz or rad/s; "
            'name them frequency_hz or frequency_rad_s, or give unit = "Hz" or "rad/s"'
        )
    return HERTZ_PER[known[unit.lower()]]


def stated_unit(words: list[str]) -> str | None:
    """From the words of a name, in lower case."""
    units = {"hz": "Hz", "hertz": "Hz", "khz": "kHz"}
    units |= dict.fromkeys(("rad", "rads", "radps", "radians"), "rad/s")
    return next((units[word] for word in words if word in units), None)
