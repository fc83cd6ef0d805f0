"""J, the response from feedforward command to error: e = r − J f."""

from dataclasses import replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from sparse_ilc.controller.lti.evaluation import evalfr, markov_parameters
from sparse_ilc.controller.lti.impulse import FIR, fir
from sparse_ilc.controller.lti.state_space import ANY_RATE, StateSpace, ss
from sparse_ilc.controller.validation import Array, Complex, count, finite_array, non_negative


class LinearModel:
    """A sampled linear model of J. Build one with a `from_…` method."""

    def __init__(self, form: StateSpace | FIR, dt: float) -> None:
        if non_negative(dt, "dt") == 0:
            raise ValueError(
                "dt must be the sample time in seconds; sample a continuous model first"
            )
        self.dt = float(dt)
        self.outputs, self.inputs = form.outputs, form.inputs
        self._form = replace(form, dt=self.dt)

    @classmethod
    def from_state_space(
        cls, A: ArrayLike, B: ArrayLike, C: ArrayLike, D: ArrayLike, dt: float
    ) -> Self:
        """x⁺ = A x + B f, J f = C x + D f. A 1-D B is a column, a 1-D C a row; D may be 0."""
        if not finite_array(A, "A").size:  # a static gain, whatever B and C are
            B = C = A
        return cls(ss(A, B, C, D, ANY_RATE), dt)

    @classmethod
    def from_impulse_response(cls, h: ArrayLike, dt: float) -> Self:
        """`h` is `(samples,)` or `(samples, outputs, inputs)`, and is zero after its end.

        It is the response to a command of 1 for one sample, not divided by `dt`.
        """
        return cls(fir(h, ANY_RATE, "h"), dt)

    def impulse_response(self, samples: int) -> Array:
        """The first `samples` Markov parameters, `(samples, outputs, inputs)`."""
        return markov_parameters(self._form, count(samples, "samples"))

    def frequency_response(self, frequencies: ArrayLike) -> Complex:
        """At `frequencies` in Hz: `(frequencies, outputs, inputs)`."""
        hertz = finite_array(frequencies, "frequencies").ravel()
        return transfer(self, np.exp(2j * np.pi * self.dt * hertz))

    def __lti__(self) -> StateSpace | FIR:
        """The underlying system, for the rest of the package. It is not part of the public API."""
        return self._form

    def __repr__(self) -> str:
        return f"<Model: {self.inputs} in, {self.outputs} out, dt = {self.dt:g} s>"


def from_system(system: StateSpace) -> LinearModel:
    """A model with a copy of a sampled system's matrices."""
    return LinearModel.from_state_space(*system.matrices, dt=system.dt)


def scaled(model: LinearModel, gain: float) -> LinearModel:
    system = model.__lti__()
    if isinstance(system, FIR):
        return LinearModel.from_impulse_response(gain * system.taps, model.dt)
    return from_system(replace(system, c=gain * system.c, d=gain * system.d))


def transfer(model: LinearModel, z: Complex) -> Complex:
    """J(z), `(points, outputs, inputs)`."""
    return evalfr(model.__lti__(), z)


def state_space(model: LinearModel) -> StateSpace | None:
    """The realisation that the user gave; None for a model made from an impulse response."""
    system = model.__lti__()
    return system if isinstance(system, StateSpace) else None


def is_unknown(model: LinearModel) -> bool:
    """A static gain of zero stands for a missing model: only its shape and `dt` are used."""
    system = state_space(model)
    return system is not None and not (system.states or system.d.any())


def bounded_response(model: LinearModel, samples: int) -> Array:
    response = model.impulse_response(samples)
    if not (np.abs(response) < 1e150).all():
        raise ValueError(
            f"the model's response overflows within {samples} samples, so it is unstable; "
            "J must be the closed loop, sampled"
        )
    return response


def lifted(model: LinearModel, samples: int) -> Array:
    """The block Toeplitz matrix of one trial, acting on signals flattened sample by sample."""
    response = bounded_response(model, samples)
    matrix = np.zeros((samples, model.outputs, samples, model.inputs))
    for sample in range(samples):
        matrix[sample:, :, sample, :] = response[: samples - sample]
    return matrix.reshape(samples * model.outputs, samples * model.inputs)
