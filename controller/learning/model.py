"""J, the response from feedforward command to error: e = r − J f."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike
from scipy.linalg import matrix_balance, schur

from sparse_ilc.controller.validation import (
    Array,
    Complex,
    count,
    finite_array,
    non_negative,
)


@dataclass(frozen=True, eq=False)
class _StateSpace:
    a: Array
    b: Array
    c: Array
    d: Array

    def impulse_response(self, samples: int) -> Array:
        response = np.empty((samples, *self.d.shape))
        response[0] = self.d
        state = self.b
        with np.errstate(over="ignore", invalid="ignore"):
            for sample in range(1, samples):
                response[sample] = self.c @ state
                state = self.a @ state
        return response

    def transfer(self, z: Complex) -> Complex:
        """Back-substitution in Schur form, for all z at once."""
        if not len(self.a):
            return np.tile(self.d.astype(np.complex128), (len(z), 1, 1))
        balanced, (scale, _) = matrix_balance(self.a, permute=False, separate=True)
        triangle, basis = schur(balanced, output="complex")
        b = basis.conj().T @ (self.b / scale[:, None])
        states = np.zeros((len(b), len(z), b.shape[1]), dtype=np.complex128)
        for row in reversed(range(len(b))):
            coupled = np.tensordot(triangle[row, row + 1 :], states[row + 1 :], 1)
            states[row] = (b[row] + coupled) / (z - triangle[row, row])[:, None]
        return np.asarray(np.tensordot(self.c * scale @ basis, states, 1).swapaxes(0, 1) + self.d)


@dataclass(frozen=True, eq=False)
class _Taps:
    taps: Array

    def impulse_response(self, samples: int) -> Array:
        kept = self.taps[:samples]
        return np.pad(kept, ((0, samples - len(kept)), (0, 0), (0, 0)))

    def transfer(self, z: Complex) -> Complex:
        return np.moveaxis(np.asarray(polyval(1 / z, self.taps), dtype=np.complex128), -1, 0)


class LinearModel:
    """A sampled linear model of J. Build one with a `from_…` method."""

    def __init__(self, form: _StateSpace | _Taps, dt: float) -> None:
        if non_negative(dt, "dt") == 0:
            raise ValueError(
                "dt must be the sample time in seconds; sample a continuous model first"
            )
        self._form = form
        self.dt = float(dt)
        self.outputs: int
        self.inputs: int
        _, self.outputs, self.inputs = form.impulse_response(1).shape
        if not self.outputs or not self.inputs:
            raise ValueError("the model needs at least one input and one output")

    @classmethod
    def from_state_space(
        cls, A: ArrayLike, B: ArrayLike, C: ArrayLike, D: ArrayLike, dt: float
    ) -> Self:
        """x⁺ = A x + B f, J f = C x + D f. A 1-D B is a column, a 1-D C a row; D may be 0."""
        a = np.atleast_2d(finite_array(A, "A"))
        b = finite_array(B, "B")
        b = b.reshape(-1, 1) if b.ndim < 2 else b
        c = np.atleast_2d(finite_array(C, "C"))
        d = np.atleast_2d(finite_array(D, "D"))
        if not a.size:  # a plain gain
            a, b, c = np.zeros((0, 0)), np.zeros((0, d.shape[1])), np.zeros((len(d), 0))
        states, outputs, inputs = len(a), len(c), b.shape[1]
        if d.size == 1 and not d.any():
            d = np.zeros((outputs, inputs))
        expected = ((states, states), (states, inputs), (outputs, states), (outputs, inputs))
        for name, matrix, shape in zip("ABCD", (a, b, c, d), expected, strict=True):
            if matrix.shape != shape:
                raise ValueError(
                    f"{name} has shape {matrix.shape}; {states} states, {inputs} inputs "
                    f"and {outputs} outputs need {shape}"
                )
        return cls(_StateSpace(a, b, c, d), dt)

    @classmethod
    def from_impulse_response(cls, h: ArrayLike, dt: float) -> Self:
        """`h` is `(samples,)` or `(samples, outputs, inputs)`, and is zero after its end.

        It is the response to a command of 1 for one sample, not divided by `dt`.
        """
        taps = finite_array(h, "h")
        if taps.shape[1:] in ((), (1,)):
            taps = taps.reshape(-1, 1, 1)
        if taps.ndim != 3 or not len(taps):
            raise ValueError(
                f"h has shape {np.shape(h)}; give (samples,) or (samples, outputs, inputs), "
                "with at least one sample"
            )
        return cls(_Taps(taps), dt)

    def impulse_response(self, samples: int) -> Array:
        """The first `samples` Markov parameters, `(samples, outputs, inputs)`."""
        return self._form.impulse_response(count(samples, "samples"))

    def frequency_response(self, frequencies: ArrayLike) -> Complex:
        """At `frequencies` in Hz: `(frequencies, outputs, inputs)`."""
        hertz = finite_array(frequencies, "frequencies").ravel()
        return transfer(self, np.exp(2j * np.pi * self.dt * hertz))

    def __repr__(self) -> str:
        return f"<Model: {self.inputs} in, {self.outputs} out, dt = {self.dt:g} s>"


def transfer(model: LinearModel, z: Complex) -> Complex:
    """J(z), `(points, outputs, inputs)`."""
    return model._form.transfer(z)


def state_space(model: LinearModel) -> tuple[Array, Array, Array, Array] | None:
    """A, B, C and D as the user gave them; None for a model made from an impulse response."""
    form = model._form
    return (form.a, form.b, form.c, form.d) if isinstance(form, _StateSpace) else None


def is_unknown(model: LinearModel) -> bool:
    """A plain gain of zero stands for no model: only its shape and `dt` count."""
    form = model._form
    return isinstance(form, _StateSpace) and not (form.a.size or form.d.any())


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
