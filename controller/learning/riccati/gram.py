"""H = AᵀA for one input, in modal form, and least squares over a few flat stretches.

With z the modal state that earlier samples leave at sample k, their part of (H x)[k] is
Re(couplings[k] · z). So the recursion can leap from one stretch to the next, and its cost goes with
their number rather than with the trial's length.
"""

from typing import NamedTuple

import numpy as np

from sparse_ilc.controller.learning.arguments import Array, Complex, Indices
from sparse_ilc.controller.learning.riccati.compiling import compiled
from sparse_ilc.controller.learning.riccati.realisation import Modes
from sparse_ilc.controller.learning.riccati.stages import Stages

FADED = 1e-30


class Gram(NamedTuple):
    couplings: Complex  # (samples, modes)
    diagonal: Array
    powers: Complex  # of the poles, from the 0th until they have faded
    sums: Complex  # of the powers before each: the state that a stretch of that length leaves
    # For each sample, the last stretch that began there: its end, coupling and diagonal entry.
    known_stops: Indices
    known_couplings: Complex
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
    return _gram(couplings, diagonal + stages.ridge[:, 0], powers, sums)


def within(gram: Gram, window: slice) -> Gram:
    """The block of H for those samples."""
    return _gram(gram.couplings[window], gram.diagonal[window], gram.powers, gram.sums)


def _gram(couplings: Complex, diagonal: Array, powers: Complex, sums: Complex) -> Gram:
    unknown = np.zeros(len(diagonal), np.intp), np.empty_like(couplings), np.empty_like(diagonal)
    return Gram(couplings, diagonal, powers, sums, *unknown)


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
    couplings, poles = gram.couplings, gram.powers[1]
    samples, modes = couplings.shape
    product = np.empty(samples)
    earlier, later = np.zeros(modes, np.complex128), np.zeros(modes, np.complex128)
    for k in range(samples):
        total, value = gram.diagonal[k] * x[k], x[k]
        for i in range(modes):
            total += (couplings[k, i] * earlier[i]).real
            earlier[i] = poles[i] * earlier[i] + value
        product[k] = total
    for k in range(samples - 1, -1, -1):
        total, value = 0.0, x[k]
        for i in range(modes):
            total += later[i].real
            later[i] = poles[i] * later[i] + couplings[k, i] * value
        product[k] += total
    return product


@compiled
def best_heights(gram: Gram, starts: Indices, stops: Indices, pulls: Array) -> Array:
    """Solves BᵀH B h = pulls, where B's columns are 1 on the stretches, which come in order."""
    _, _, powers, sums, _, couplings, diagonal = gram
    count, modes, faded = len(starts), powers.shape[1], len(powers) - 1
    heights, gains = np.empty(count), np.empty((count, modes), np.complex128)
    plain, mixed = np.zeros((modes, modes), np.complex128), np.zeros((modes, modes), np.complex128)
    state, shared = np.zeros(modes, np.complex128), np.zeros(modes, np.complex128)
    for r in range(count):
        start, stop = starts[r], stops[r]
        if gram.known_stops[start] != stop:
            _learn(gram, start, stop)
        following = starts[r + 1] if r + 1 < count else stop
        leap, gap = min(following - start, faded), min(following - stop, faded)
        pivot, unexplained = diagonal[start], pulls[r]
        for i in range(modes):
            total = 0j
            for j in range(modes):
                total += (
                    plain[i, j] * couplings[start, j]
                    + mixed[i, j] * couplings[start, j].conjugate()
                )
            shared[i] = 0.5 * total
            pivot -= (couplings[start, i] * shared[i]).real
            unexplained -= (couplings[start, i] * state[i]).real
        heights[r] = unexplained / pivot
        for i in range(modes):
            left = powers[gap, i] * sums[min(stop - start, faded), i]
            shared[i] = left - powers[leap, i] * shared[i]
            gains[r, i] = shared[i] * (1 / pivot)
            state[i] = powers[leap, i] * state[i] + gains[r, i] * unexplained
        for i in range(modes):
            for j in range(modes):
                plain[i, j] = (
                    powers[leap, i] * powers[leap, j] * plain[i, j] + shared[i] * gains[r, j]
                )
                mixed[i, j] = (
                    powers[leap, i] * powers[leap, j].conjugate() * mixed[i, j]
                    + shared[i] * gains[r, j].conjugate()
                )
    state.fill(0.0)
    for r in range(count - 1, -1, -1):
        leap = min(starts[r + 1] - starts[r], faded) if r + 1 < count else 0
        for i in range(modes):
            heights[r] -= (state[i] * gains[r, i]).real
        for i in range(modes):
            state[i] = powers[leap, i] * state[i] + couplings[starts[r], i] * heights[r]
    return heights


@compiled
def _learn(gram: Gram, start: int, stop: int) -> None:
    couplings, diagonal, powers, sums, known_stops, known_couplings, known_diagonal = gram
    total = 0.0
    for i in range(powers.shape[1]):
        known_couplings[start, i] = 0.0
    for k in range(start, stop):
        since = min(k - start, len(powers) - 1)
        total += diagonal[k]
        for i in range(powers.shape[1]):
            total += 2 * (couplings[k, i] * sums[since, i]).real
            known_couplings[start, i] += couplings[k, i] * powers[since, i]
    known_stops[start], known_diagonal[start] = stop, total
