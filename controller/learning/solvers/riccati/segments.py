"""Least squares over the heights of constant segments, with the Gram matrix H of `gram.py`.

Each column of B is 1 on one segment and 0 elsewhere. Like H, the matrix BᵀH B is semiseparable. Its
LDLᵀ factorisation is a recursion like a Kalman filter, which advances from one segment to the next
in one step. So the cost grows with the number of segments, not with the trial's length.

The filter's covariance is a real symmetric matrix with a 2 × 2 block for each pair of modes. Only
the blocks of the lower triangle are stored. `covariance[i, j]` holds the two columns of a block,
each as a complex number.
"""

import numpy as np

from sparse_ilc.controller.learning.solvers.riccati.complex_math import dot, scaled
from sparse_ilc.controller.learning.solvers.riccati.gram import Gram
from sparse_ilc.controller.learning.solvers.riccati.jit import compiled, inlined, unsigned
from sparse_ilc.controller.validation import Array, Complex, Indices


@compiled
def solve_segments(gram: Gram, starts: Indices, stops: Indices, rhs: Array) -> Array:
    """Solves BᵀH B h = rhs for the heights h. The segments are in order."""
    for r in range(len(starts)):
        if gram.cached_lengths[starts[r]] != stops[r] - starts[r]:
            _cache_segment(gram, starts[r], stops[r])
    heights, gains = _filter(gram, starts, stops, rhs)
    _substitute_back(gram, starts, gains, heights)
    return heights


@compiled
def _cache_segment(gram: Gram, start: int, stop: int) -> None:
    """Sums the couplings and the diagonal block of H over one segment."""
    powers, sums, rows = gram.powers, gram.sums, gram.rows[start:stop]
    total = 0.0
    for k in range(start, stop):
        total += gram.diagonal[k]
    for i in range(powers.shape[1]):
        summed = 0j
        for k in range(len(rows)):
            coupling, age = gram.couplings[unsigned(rows[k]), i], unsigned(min(k, len(powers) - 1))
            total += 2 * dot(coupling, sums[age, i])
            summed += coupling * powers[age, i].conjugate()
        gram.cached_couplings[start, i] = summed
    gram.cached_lengths[start], gram.cached_diagonal[start] = stop - start, total


@compiled
def _filter(gram: Gram, starts: Indices, stops: Indices, rhs: Array) -> tuple[Array, Complex]:
    """The forward pass. Returns D⁻¹L⁻¹ rhs, and the Kalman gains, which define L."""
    powers, sums, couplings = gram.powers, gram.sums, gram.cached_couplings
    count, modes, horizon = len(starts), powers.shape[1], len(powers) - 1
    heights, gains = np.empty(count), np.empty((count, modes), np.complex128)
    covariance = np.zeros((modes, modes, 2), np.complex128)
    state, product = np.zeros(modes, np.complex128), np.zeros(modes, np.complex128)
    for r in range(count):
        following = starts[r + 1] if r + 1 < count else stops[r]
        start, length = unsigned(starts[r]), unsigned(min(stops[r] - starts[r], horizon))
        advance = unsigned(min(following - starts[r], horizon))
        gap = unsigned(min(following - stops[r], horizon))
        _multiply(covariance, couplings, start, product)
        pivot, innovation = gram.cached_diagonal[start], rhs[r]
        for i in range(modes):
            pivot -= dot(couplings[start, i], product[i])
            innovation -= dot(couplings[start, i], state[i])
        inverse = 1 / pivot
        heights[r] = height = innovation * inverse
        for i in range(modes):
            transition = powers[advance, i]
            cross = powers[gap, i] * sums[length, i] - transition * product[i]
            gains[r, i] = scaled(inverse, cross)
            state[i] = transition * state[i] + scaled(height, cross)
            for j in range(i + 1):
                first, second = _rotated(
                    transition, covariance[i, j, 0], covariance[i, j, 1], powers[advance, j]
                )
                gain = gains[r, j]
                covariance[i, j, 0] = first + scaled(gain.real, cross)
                covariance[i, j, 1] = second + scaled(gain.imag, cross)
    return heights, gains


@inlined
def _multiply(covariance: Complex, vectors: Complex, row: np.uintp, product: Complex) -> None:
    """product = covariance · vectors[row]."""
    for i in range(len(product)):
        own = vectors[row, i]
        total = scaled(own.real, covariance[i, i, 0]) + scaled(own.imag, covariance[i, i, 1])
        for j in range(i):
            first, second, other = covariance[i, j, 0], covariance[i, j, 1], vectors[row, j]
            total += scaled(other.real, first) + scaled(other.imag, second)
            product[j] += complex(dot(first, own), dot(second, own))  # the transposed block
        product[i] = total


@compiled
def _rotated(
    left: complex, first: complex, second: complex, right: complex
) -> tuple[complex, complex]:
    """The columns of L [first, second] Rᵀ, where L and R multiply by `left` and `right`."""
    first, second = left * first, left * second
    return (
        scaled(right.real, first) - scaled(right.imag, second),
        scaled(right.imag, first) + scaled(right.real, second),
    )


@compiled
def _substitute_back(gram: Gram, starts: Indices, gains: Complex, heights: Array) -> None:
    """The backward pass: applies L⁻ᵀ to `heights`, in place."""
    powers, couplings = gram.powers, gram.cached_couplings
    (count, modes), horizon = gains.shape, len(powers) - 1
    adjoint = np.zeros(modes, np.complex128)
    for r in range(count - 1, -1, -1):
        advance = unsigned(min(starts[r + 1] - starts[r], horizon) if r + 1 < count else 0)
        height, row, start = heights[r], unsigned(r), unsigned(starts[r])
        for i in range(modes):
            height -= dot(adjoint[i], gains[row, i])
        heights[row] = height
        for i in range(modes):
            decayed = powers[advance, i].conjugate() * adjoint[i]
            adjoint[i] = decayed + scaled(height, couplings[start, i])
