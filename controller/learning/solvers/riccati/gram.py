"""H = AᵀA for one input, in modal form, and least squares over a few flat stretches.

With z the modal state that earlier samples leave at sample k, their part of (H x)[k] is
Re(couplings[k] · z). So the recursion can leap from one stretch to the next, and its cost goes with
their number rather than with the trial's length. Complex rows are held as in `quads.py`.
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

FADED = 1e-30
STEADY = 1e-15  # couplings that change by less than this share are the same


class Gram(NamedTuple):
    couplings: Array  # conjugated
    rows: Indices  # each sample's row of them; steady ones share one, which stays in the cache
    diagonal: Array
    powers: Array  # of the poles, from the 0th until they have faded
    sums: Array  # of the powers before each: the state that a stretch of that length leaves
    # For each sample, the last stretch that began there: its length, coupling and diagonal entry.
    known_lengths: Indices
    known_couplings: Array
    known_diagonal: Array


def gram_of(stages: Stages, modes: Modes) -> Gram:
    (scale,), samples = stages.axis_scale, len(stages.ridge)
    shapes, direct = scale * modes.c * modes.b.T, scale * stages.realisation.system.d[:, 0]
    couplings, diagonal = _couplings(modes.poles, shapes, direct, stages.output_weights)
    slowest = float(np.clip(np.abs(modes.poles).max(initial=0.0), 0.1, 1 - 1e-12))
    lasting = min(samples, int(np.log(FADED) / np.log(slowest)) + 1)
    powers = np.ones((lasting + 1, len(modes.poles)), np.complex128)
    sums = np.zeros_like(powers)
    with np.errstate(under="ignore"):
        powers[1:] = np.cumprod(np.tile(modes.poles, (lasting, 1)), axis=0)
    powers[np.abs(powers) < FADED] = 0.0
    sums[1:] = np.cumsum(powers[:-1], axis=0)
    changes = np.abs(np.diff(couplings, axis=0)).sum(axis=1)
    differs = np.append(True, changes > STEADY * np.abs(couplings[1:]).sum(axis=1))
    distinct = packed(couplings[differs].conj())
    unknown = np.zeros(samples, np.intp), np.empty((samples, distinct.shape[1])), np.empty(samples)
    diagonal += stages.ridge[:, 0]
    return Gram(distinct, np.cumsum(differs) - 1, diagonal, packed(powers), packed(sums), *unknown)


@compiled
def within(gram: Gram, first: int, last: int) -> Gram:
    """The block of H for those samples."""
    couplings, rows, diagonal, powers, sums, lengths, known, entries = gram
    learnt = lengths[first:last], known[first:last], entries[first:last]
    return Gram(couplings, rows[first:last], diagonal[first:last], powers, sums, *learnt)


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
        for k in range(samples):  # both ways at once, as each waits for its own last step
            back = samples - 1 - k
            product[k] += dot(load(couplings, rows[k], j), earlier)
            product[back] += dot(real(1.0), later)
            earlier = poles * earlier + real(x[k])
            later = conjugate(poles) * later + x[back] * load(couplings, rows[back], j)
    return product


@compiled
def best_heights(gram: Gram, starts: Indices, stops: Indices, pulls: Array) -> Array:
    """Solves BᵀH B h = pulls, where B's columns are 1 on the stretches, which come in order."""
    _, _, _, powers, sums, known_lengths, couplings, diagonal = gram
    count, width, faded = len(starts), powers.shape[1], len(powers) - 1
    heights, gains = np.empty(count), np.empty((count, width))
    spread, state, shared = np.zeros((width, width)), np.zeros((1, width)), np.empty((1, width))
    for r in range(count):
        start, stop = starts[r], stops[r]
        if known_lengths[start] != stop - start:
            _learn(gram, start, stop)
        following = starts[r + 1] if r + 1 < count else stop
        leap, gap = min(following - start, faded), min(following - stop, faded)
        pivot, unexplained = diagonal[start], pulls[r]
        for j in range(0, width, WIDTH):
            even, odd = real(0.0), real(0.0)
            for i in range(0, width, 2):
                even = even + couplings[start, i] * load(spread, i, j)
                odd = odd + couplings[start, i + 1] * load(spread, i + 1, j)
            pivot -= dot(load(couplings, start, j), even + odd)
            unexplained -= dot(load(couplings, start, j), load(state, 0, j))
            left = load(powers, gap, j) * load(sums, min(stop - start, faded), j)
            store(shared, 0, j, left - load(powers, leap, j) * (even + odd))
        heights[r] = unexplained / pivot
        for j in range(0, width, WIDTH):
            turn, gain = load(powers, leap, j), (1 / pivot) * load(shared, 0, j)
            store(gains, r, j, gain)
            store(state, 0, j, turn * load(state, 0, j) + unexplained * gain)
            for first in range(0, width, WIDTH):
                for re in range(first, first + 4):
                    im = re + 4
                    a, b = turn * load(spread, re, j), turn * load(spread, im, j)
                    cosine, sine = powers[leap, re], powers[leap, im]
                    on_re, on_im = shared[0, re] * gain, shared[0, im] * gain
                    store(spread, re, j, on_re + cosine * a - sine * b)
                    store(spread, im, j, on_im + sine * a + cosine * b)
    state = np.zeros((1, width))
    for r in range(count - 1, -1, -1):
        leap = min(starts[r + 1] - starts[r], faded) if r + 1 < count else 0
        for j in range(0, width, WIDTH):
            heights[r] -= dot(load(state, 0, j), load(gains, r, j))
        for j in range(0, width, WIDTH):
            kept = conjugate(load(powers, leap, j)) * load(state, 0, j)
            store(state, 0, j, kept + heights[r] * load(couplings, starts[r], j))
    return heights


@compiled
def _learn(gram: Gram, start: int, stop: int) -> None:
    couplings, rows, diagonal, powers, sums, known_lengths, known_couplings, known_diagonal = gram
    total = 0.0
    for k in range(start, stop):
        total += diagonal[k]
    for j in range(0, powers.shape[1], WIDTH):
        coupling = real(0.0)
        for k in range(start, stop):
            since = min(k - start, len(powers) - 1)
            total += 2 * dot(load(couplings, rows[k], j), load(sums, since, j))
            coupling = coupling + load(couplings, rows[k], j) * conjugate(load(powers, since, j))
        store(known_couplings, start, j, coupling)
    known_lengths[start], known_diagonal[start] = stop - start, total
