"""Vector fitting of z⁻ᵈ times a rational function whose entries share their poles.

For fixed poles, the numerators follow from weighted linear least squares. To relocate the poles,
vector fitting solves the linear problem numerator ≈ σ · data, with σ = 1 + Σ cᵢφᵢ, and takes the
zeros of σ as the new poles. The φᵢ are the orthonormal functions of basis.py, not partial
fractions. This converges from a poor start, but noise biases the result. So Gauss-Newton steps
follow, which solve the same problem with the current fit in place of the data in the σ term.
Unstable poles are reflected into the unit circle after each step.

B. Gustavsen and A. Semlyen, "Rational approximation of frequency domain responses by vector
fitting", IEEE Transactions on Power Delivery 14(3), 1999.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparse_ilc.controller.identification import basis
from sparse_ilc.controller.identification.frf_data import FrfData
from sparse_ilc.controller.validation import Array, Complex

STEPS = 6  # of vector fitting, and then of Gauss-Newton
STALLED = 0.99
MIN_DECAY = 1e-2  # of the distance between the frequencies beside a pole
MIN_RIGID_DECAY = 1e-5  # of the lowest frequency, for a pole below that
RIDGE = 1e-10


@dataclass(frozen=True, eq=False)
class Rational:
    delay: int  # samples
    poles: Complex
    coefficients: Array  # (outputs, inputs, states + 1)
    fitted: Complex  # at the data's frequencies
    cost: float

    @property
    def states(self) -> int:
        return basis.states_of(self.poles)


def vector_fit(frf: FrfData, delay: int, poles: Complex) -> Rational:
    """Iterate from `poles`, and return the best stable fit found."""
    best = latest = with_poles(frf, delay, _stabilise(frf, poles))
    for gauss_newton in (False, True):
        for _ in range(STEPS if len(poles) else 0):
            slope = latest.fitted if gauss_newton else frf.values
            before, latest = latest, with_poles(frf, delay, _relocate_poles(frf, latest, slope))
            best = min(best, latest, key=lambda fit: fit.cost)
            if STALLED * before.cost < latest.cost and (
                gauss_newton or STALLED * latest.cost < before.cost
            ):
                break
        latest = best
    return best


def real_rows(rows: Complex) -> Array:
    """Complex equations in real unknowns, as twice as many real ones."""
    return np.concatenate([rows.real, rows.imag], axis=-2)


def solve(equations: Array) -> Array:
    """Least squares for each matrix of a stack, whose last column is the right-hand side."""
    unknowns = equations.shape[-1] - 1
    norms = np.linalg.norm(equations, axis=-2, keepdims=True)
    norms[norms == 0] = 1.0
    ridge = RIDGE * np.eye(unknowns, unknowns + 1) + np.zeros_like(norms)
    triangle = _triangle(np.concatenate([equations / norms, ridge], axis=-2))
    solution = np.linalg.solve(triangle[..., :unknowns, :-1], triangle[..., :unknowns, -1:])
    return np.asarray(solution[..., 0] * norms[..., 0, -1:] / norms[..., 0, :-1])


def with_poles(frf: FrfData, delay: int, poles: Complex) -> Rational:
    delayed = basis.functions(poles, frf.z) * frf.z[:, None] ** -delay
    weights, values = _by_entry(frf.weights), _by_entry(frf.values)
    coefficients = solve(real_rows(np.concatenate([weights * delayed, weights * values], axis=-1)))
    fitted = np.tensordot(delayed, coefficients, (1, 2))
    return Rational(delay, poles, coefficients, fitted, frf.cost(fitted))


def _relocate_poles(frf: FrfData, fit: Rational, slope: Complex) -> Complex:
    """The zeros of σ = 1 + Σ cᵢφᵢ, for which numerator − slope·(σ − 1) best matches the values."""
    functions = basis.functions(fit.poles, frf.z)
    weights, own = _by_entry(frf.weights), functions.shape[1]
    columns = (
        weights * (functions * frf.z[:, None] ** -fit.delay),
        -weights * _by_entry(slope) * functions[:, :-1],
        weights * _by_entry(frf.values),
    )
    # Each entry's own numerator is eliminated, which leaves equations in c alone.
    shared = _triangle(real_rows(np.concatenate(columns, axis=-1)))[..., own:, own:]
    a, b = basis.realisation(fit.poles)
    zeros = np.linalg.eigvals(a - np.outer(b, solve(shared.reshape(-1, own)))).astype(complex)
    return _stabilise(frf, zeros[zeros.imag >= 0])


def _stabilise(frf: FrfData, poles: Complex) -> Complex:
    """Reflect poles into the unit circle, and damp those too sharp for the frequency grid."""
    edges = np.unique([0.0, *frf.angles[: frf.measured], np.pi])
    beside = np.searchsorted(edges, np.abs(np.angle(poles))).clip(1, len(edges) - 1)
    fraction = np.where(beside == 1, MIN_RIGID_DECAY, MIN_DECAY)
    largest = 1 - fraction * np.maximum(np.diff(edges)[beside - 1], 1e-5)
    radius = np.maximum(np.abs(poles), 1e-12)
    return np.asarray(poles * np.minimum(np.minimum(radius, 1 / radius), largest) / radius)


def _triangle(matrices: Array) -> Array:
    return np.asarray(np.linalg.qr(matrices, mode="r"))


def _by_entry(array: NDArray[Any]) -> NDArray[Any]:
    return np.moveaxis(array, 0, -1)[..., None]
