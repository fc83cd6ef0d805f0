"""The prior: how the true impulse response may differ from the given one.

The difference is B θ for each output and input, with B orthonormal. The prior covariance of θ is a
sum of kernels, one for each kind of model error; the regression fits their scales. The approach is
that of Pillonetto, Dinuzzo, Chen, De Nicolao and Ljung, "Kernel methods in system identification,
machine learning and function estimation: a survey", 2014. The kernels are specific to this library.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from sparse_ilc.controller.validation import Array

MAX_TAPS = 16_384
TAIL_ENERGY = 1e-8  # fraction of a response's energy beyond the taps that are corrected
MAX_PER_INPUT, MAX_PER_OUTPUT = 400, 900  # coefficients
MAX_SHAPES = 24
COLUMNS = 32  # of the basis, that are transformed at once
GAIN_VARIANCE = 2.0  # so the first step is a third of a full one, and the sign may be wrong
# The energy of each other kind of error, relative to the response's. The second difference of the
# response consists mostly of the model's modes, so "modes" lets any of them be absent or shifted.
ENERGIES = {"relative": 0.02, "smooth": 0.02, "modes": 0.02, "white": 0.001}
COUPLING = 0.05  # the energy that a cross-coupling may have, over that of the main responses
TIME_SCALES = 5  # decay rates in the prior of an unknown response


@dataclass(frozen=True, eq=False)
class Prior:
    """
    response:  its mean, `(taps, outputs, inputs)`.
    basis:     B, `(taps, coefficients)`.
    kernels:   for each output, `(kinds, inputs, coefficients, coefficients)`.
    """

    response: Array
    basis: Array
    kernels: list[Array]

    @cached_property
    def change(self) -> list[Array]:
        """For each output and input, the covariance of a change as large as the response."""
        others = sum(ENERGIES.values())
        return [each[0] / GAIN_VARIANCE + each[1:].sum(axis=0) / others for each in self.kernels]


def prior_around(response: Array, samples: int) -> Prior:
    """`response` is that of the given model. A trial shows only its first `samples` taps."""
    response = response[: max(_duration(response), min(samples, MAX_PER_INPUT))]
    taps, outputs, inputs = response.shape
    energies = (response**2).sum(axis=0)
    typical, main = _typical_energies(energies)
    shapes = _gain_and_delay(response)
    basis = _with_shapes(_splines(min(samples, taps), inputs), shapes.reshape(taps, -1))
    shapes = np.tensordot(basis, shapes, (0, 0))
    kernels = []
    for output in range(outputs):
        own = response[:, output, main[output]]
        own = own if own.any() else response.reshape(taps, -1)[:, energies.argmax()]
        kinds = _kinds(basis, own, samples)
        coupled = shapes[:, output, main[output]] / np.sqrt(np.vdot(own, own))
        each = np.empty((1 + len(kinds), inputs, *kinds.shape[1:]))
        for axis in range(inputs):
            coupling = (
                COUPLING * typical[output, axis] * (axis != main[output] or not coupled.any())
            )
            direct = shapes[:, output, axis]
            each[0, axis] = GAIN_VARIANCE * direct @ direct.T + coupling * coupled @ coupled.T
            each[1:, axis] = (energies[output, axis] + coupling) * kinds
        kernels.append(each)
    return Prior(response, basis, kernels)


def uninformed(energies: Array, samples: int) -> Prior:
    """For a response of which only the `energies`, `(outputs, inputs)`, are roughly known."""
    taps, (outputs, inputs) = min(samples, MAX_TAPS), energies.shape
    basis, times = _splines(taps, inputs), np.arange(taps)
    kinds = [_unit(basis / (1 + times / 10)[:, None]) * ENERGIES["white"]]
    for scale in np.geomspace(3, max(taps / 4, 3), TIME_SCALES):
        decay = np.exp(-times / scale)
        kinds.append(_unit(_through(decay, basis) * decay[:, None]) / TIME_SCALES)
    kernels = [np.array(kinds)[:, None] * each[:, None, None] for each in energies]
    return Prior(np.zeros((taps, outputs, inputs)), basis, kernels)


def _duration(response: Array) -> int:
    squares = response.reshape(len(response), -1) ** 2
    left = np.cumsum(squares[::-1], axis=0)[::-1]
    return int(np.count_nonzero((left > TAIL_ENERGY * left[0]).any(axis=1)))


def _typical_energies(energies: Array) -> tuple[Array, list[int]]:
    """What each entry would have if it were a main response, and each output's main input.

    Rows and columns are scaled to equal sums, so that the axes' units do not matter.
    """
    rows, columns = np.ones((len(energies), 1)), np.ones(energies.shape[1])
    for _ in range(50):
        rows = (energies / columns).sum(axis=1, keepdims=True)
        rows[rows == 0] = rows.max()
        columns = (energies / rows).sum(axis=0)
        columns[columns == 0] = columns.max()
    return rows * columns, (energies / columns).argmax(axis=1).tolist()


def _gain_and_delay(response: Array) -> Array:
    """The response, and its slope at three shifts, along a new last axis."""
    slope = np.diff(np.pad(response, ((2, 1), (0, 0), (0, 0)), "constant"), axis=0)
    slope[-1] = slope[-2]
    return np.stack([response, slope[:-2], slope[1:-1], slope[2:]], axis=-1)


def _kinds(basis: Array, response: Array, samples: int) -> Array:
    """The kernels of `ENERGIES`, for a response of unit energy."""
    times, squares = np.arange(len(response))[:, None], response**2
    duration = max(float(times[:, 0] @ squares / squares.sum()), 1.0)
    # Modes ring much longer than the response's main lobe, so the decay is not exponential.
    decay = (times < samples) / (1 + times / (2 * duration))
    kernels = {
        "relative": _unit(_through(response, basis) * (decay / (1 + 5 * times / duration))),
        "smooth": _unit(_through(np.exp(-2 * times[:, 0] / duration), basis) * decay**2),
        "modes": _unit(_through(np.diff(response, 2, prepend=[0, 0]), basis) * decay),
        "white": _unit(basis * decay),
    }
    return np.array([energy * kernels[kind] for kind, energy in ENERGIES.items()])


def _through(taps: Array, basis: Array) -> Array:
    """TᵀB, for the convolution T with `taps`."""
    length = next_fast_len(len(taps) + len(basis) - 1, real=True)
    spectrum, result = rfft(taps, length).conj(), np.empty(basis.shape[::-1])
    for first in range(0, len(result), COLUMNS):
        lines = spectrum * rfft(basis.T[first : first + COLUMNS], length)
        result[first : first + COLUMNS] = irfft(lines, length)[:, : len(basis)]
    return result.T


def _unit(factor: Array) -> Array:
    kernel = factor.T @ factor
    return np.asarray(kernel / np.trace(kernel))


def _splines(taps: int, inputs: int) -> Array:
    """Single taps, and then cubic splines whose width grows in proportion to time.

    A mode lasts for a fixed number of periods, so only slow modes remain late in a response.
    """
    count = min(MAX_PER_INPUT, max(MAX_PER_OUTPUT // inputs, 40))
    if taps <= count:
        return np.eye(taps)
    from scipy.interpolate import BSpline  # these two are slow to load
    from scipy.optimize import brentq

    single = brentq(lambda q: q * (1 + np.log(taps / q)) - count, 1, count)
    steps = np.arange(count - 2) * count / (count - 3)
    knots = np.where(steps < single, steps, single * np.exp(steps / single - 1))
    knots = np.pad(knots * (taps - 1) / knots[-1], 3, "edge")
    splines = BSpline.design_matrix(np.arange(taps, dtype=float), knots, 3, extrapolate=True)
    return _orthonormal(splines.toarray(), count)


def _with_shapes(splines: Array, shapes: Array) -> Array:
    """Extends the splines by the parts of `shapes`, which are longer, that they do not span."""
    basis = np.pad(splines, ((0, len(shapes) - len(splines)), (0, 0)))
    sizes = np.linalg.norm(shapes, axis=0)
    shapes = shapes[:, sizes > 0] / sizes[sizes > 0]
    return np.hstack([basis, _orthonormal(shapes - basis @ (basis.T @ shapes), MAX_SHAPES)])


def _orthonormal(columns: Array, most: int) -> Array:
    """An orthonormal basis for columns of about unit size, without its weakest directions."""
    squares, directions = np.linalg.eigh(columns.T @ columns)
    kept = np.flatnonzero(squares > 1e-9 * max(squares[-1], 0.1))[::-1][:most]
    return np.asarray(columns @ (directions[:, kept] / np.sqrt(squares[kept])))
