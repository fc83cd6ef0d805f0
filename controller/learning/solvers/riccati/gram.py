"""The Gram matrix H = AᵀA for one input, in modal form, and least squares on constant segments.

Let z be the modal state at sample k that the earlier samples cause. Their contribution to (H x)[k]
is Re(couplings[k] · z), so H is semiseparable, and H x takes one pass in each direction. The matrix
BᵀH B of a set of segments has the same structure. Its LDLᵀ factorisation is a recursion like a
Kalman filter, which advances from one segment to the next in one step. So the cost grows with the
number of segments, not with the trial's length.

Rows of complex numbers are stored as described in `simd.py`.
"""

from typing import NamedTuple

import numpy as np

from sparse_ilc.controller.learning.solvers.riccati.jit import compiled
from sparse_ilc.controller.learning.solvers.riccati.realisation import Modes
from sparse_ilc.controller.learning.solvers.riccati.simd import (
    WIDTH,
    conjugate,
    dot,
    load,
    packed,
    real,
    store,
)
from sparse_ilc.controller.learning.solvers.riccati.stages import Stages
from sparse_ilc.controller.validation import Array, Complex, Indices

NEGLIGIBLE = 1e-30
STEADY = 1e-15  # couplings that change by less than this fraction count as equal


class Gram(NamedTuple):
    couplings: Array  # conjugated
    rows: Indices  # each sample's row of `couplings`; equal rows are stored once, for speed
    diagonal: Array
    powers: Array  # of the poles, from the 0th until they are negligible
    sums: Array  # of the lower powers: the state after a unit segment of that length
    # For each sample, the last segment that began there: its length, coupling and diagonal entry.
    cached_lengths: Indices
    cached_couplings: Array
    cached_diagonal: Array


def gram_of(stages: Stages, modes: Modes) -> Gram:
    (scale,), samples = stages.axis_scale, len(stages.ridge)
    shapes, direct = scale * modes.c * modes.b.T, scale * stages.realisation.system.d[:, 0]
    couplings, diagonal = _couplings(modes.poles, shapes, direct, stages.output_weights)
    slowest = float(np.clip(np.abs(modes.poles).max(initial=0.0), 0.1, 1 - 1e-12))
    horizon = min(samples, int(np.log(NEGLIGIBLE) / np.log(slowest)) + 1)
    powers = np.ones((horizon + 1, len(modes.poles)), np.complex128)
    sums = np.zeros_like(powers)
    with np.errstate(under="ignore"):
        powers[1:] = np.cumprod(np.tile(modes.poles, (horizon, 1)), axis=0)
    powers[np.abs(powers) < NEGLIGIBLE] = 0.0
    sums[1:] = np.cumsum(powers[:-1], axis=0)
    changes = np.abs(np.diff(couplings, axis=0)).sum(axis=1)
    differs = np.append(True, changes > STEADY * np.abs(couplings[1:]).sum(axis=1))
    distinct = packed(couplings[differs].conj())
    cache = np.zeros(samples, np.intp), np.zeros((samples, distinct.shape[1])), np.zeros(samples)
    diagonal += stages.ridge[:, 0]
    return Gram(distinct, np.cumsum(differs) - 1, diagonal, packed(powers), packed(sums), *cache)


@compiled
def within(gram: Gram, first: int, last: int) -> Gram:
    """The block of H for those samples."""
    couplings, rows, diagonal, powers, sums, lengths, cached, entries = gram
    cache = lengths[first:last], cached[first:last], entries[first:last]
    return Gram(couplings, rows[first:last], diagonal[first:last], powers, sums, *cache)


@compiled
def _couplings(
    poles: Complex, shapes: Complex, direct: Array, weights: Array
) -> tuple[Complex, Array]:
    samples, modes = len(weights), len(poles)
    couplings, diagonal = np.zeros((samples, modes), np.complex128), np.zeros(samples)
    # The Gramian of the samples to come, between two modes and between one and a conjugate.
    plain, mixed = np.zeros((modes, modes), np.complex128), np.zeros((modes, modes), np.complex128)
    for k in range(samples - 1, -1, -1):
        for i in range(modes):
            for j in range(modes):
                both = 0.5 * (plain[i, j] + mixed[i, j])
                couplings[k, i] += poles[i] * both
                diagonal[k] += both.real
                plain[i, j] *= poles[i] * poles[j]
                mixed[i, j] *= poles[i] * poles[j].conjugate()
        for output in range(len(direct)):
            diagonal[k] += weights[k, output] * direct[output] ** 2
            for i in range(modes):
                weighted = weights[k, output] * shapes[output, i]
                couplings[k, i] += weighted * direct[output]
                for j in range(modes):
                    plain[i, j] += weighted * shapes[output, j]
                    mixed[i, j] += weighted * shapes[output, j].conjugate()
    return couplings, diagonal


@compiled
def times(gram: Gram, x: Array) -> Array:
    """H x."""
    couplings, rows, samples, product = gram.couplings, gram.rows, len(x), np.empty(len(x))
    for k in range(samples):
        product[k] = gram.diagonal[k] * x[k]
    for j in range(0, couplings.shape[1], WIDTH):
        poles, earlier, later = load(gram.powers, 1, j), real(0.0), real(0.0)
        for k in range(samples):  # both directions at once, so that their latencies overlap
            back = samples - 1 - k
            product[k] += dot(load(couplings, rows[k], j), earlier)
            product[back] += dot(real(1.0), later)
            earlier = poles * earlier + real(x[k])
            later = conjugate(poles) * later + x[back] * load(couplings, rows[back], j)
    return product


@compiled
def solve_segments(gram: Gram, starts: Indices, stops: Indices, rhs: Array) -> Array:
    """Solves BᵀH B h = rhs, where each column of B is 1 on one segment. Segments are in order."""
    _, _, _, powers, sums, cached_lengths, couplings, diagonal = gram
    count, width, horizon = len(starts), powers.shape[1], len(powers) - 1
    heights, gains = np.empty(count), np.empty((count, width))
    covariance, state, cross = np.zeros((width, width)), np.zeros((1, width)), np.empty((1, width))
    for r in range(count):
        start, stop = starts[r], stops[r]
        if cached_lengths[start] != stop - start:
            _cache_segment(gram, start, stop)
        following = starts[r + 1] if r + 1 < count else stop
        advance, gap = min(following - start, horizon), min(following - stop, horizon)
        pivot, innovation = diagonal[start], rhs[r]
        for j in range(0, width, WIDTH):
            even, odd = real(0.0), real(0.0)
            for i in range(0, width, 2):
                even = even + couplings[start, i] * load(covariance, i, j)
                odd = odd + couplings[start, i + 1] * load(covariance, i + 1, j)
            pivot -= dot(load(couplings, start, j), even + odd)
            innovation -= dot(load(couplings, start, j), load(state, 0, j))
            left = load(powers, gap, j) * load(sums, min(stop - start, horizon), j)
            store(cross, 0, j, left - load(powers, advance, j) * (even + odd))
        heights[r] = innovation / pivot
        for j in range(0, width, WIDTH):
            transition, gain = load(powers, advance, j), (1 / pivot) * load(cross, 0, j)
            store(gains, r, j, gain)
            store(state, 0, j, transition * load(state, 0, j) + innovation * gain)
            for first in range(0, width, WIDTH):
                for re in range(first, first + 4):
                    im = re + 4
                    a = transition * load(covariance, re, j)
                    b = transition * load(covariance, im, j)
                    cosine, sine = powers[advance, re], powers[advance, im]
                    on_re, on_im = cross[0, re] * gain, cross[0, im] * gain
                    store(covariance, re, j, on_re + cosine * a - sine * b)
                    store(covariance, im, j, on_im + sine * a + cosine * b)
    state = np.zeros((1, width))
    for r in range(count - 1, -1, -1):
        advance = min(starts[r + 1] - starts[r], horizon) if r + 1 < count else 0
        for j in range(0, width, WIDTH):
            heights[r] -= dot(load(state, 0, j), load(gains, r, j))
        for j in range(0, width, WIDTH):
            kept = conjugate(load(powers, advance, j)) * load(state, 0, j)
            store(state, 0, j, kept + heights[r] * load(couplings, starts[r], j))
    return heights


@compiled
def _cache_segment(gram: Gram, start: int, stop: int) -> None:
    couplings, rows, diagonal, powers, sums, lengths, cached, entries = gram
    total = 0.0
    for k in range(start, stop):
        total += diagonal[k]
    for j in range(0, powers.shape[1], WIDTH):
        coupling = real(0.0)
        for k in range(start, stop):
            since = min(k - start, len(powers) - 1)
            total += 2 * dot(load(couplings, rows[k], j), load(sums, since, j))
            coupling = coupling + load(couplings, rows[k], j) * conjugate(load(powers, since, j))
        store(cached, start, j, coupling)
    lengths[start], entries[start] = stop - start, total
