"""The Gram matrix H = AᵀA for one input, in modal form.

Let z be the modal state at sample k that the earlier samples cause. Their contribution to (H x)[k]
is Re(conj(couplings[k]) · z), so H is semiseparable, and H x takes one pass in each direction.
"""

from typing import NamedTuple

import numpy as np

from sparse_ilc.controller.learning.solvers.riccati.complex_math import dot, scaled
from sparse_ilc.controller.learning.solvers.riccati.jit import compiled, unsigned
from sparse_ilc.controller.learning.solvers.riccati.realisation import Modes
from sparse_ilc.controller.learning.solvers.riccati.stages import Stages
from sparse_ilc.controller.validation import Array, Complex, Indices

NEGLIGIBLE = 1e-30
STEADY = 1e-15  # couplings that change by less than this fraction count as equal


class Gram(NamedTuple):
    couplings: Complex
    rows: Indices  # each sample's row of `couplings`; equal rows are stored once, for speed
    diagonal: Array
    powers: Complex  # of the poles, from the 0th until they are negligible
    sums: Complex  # of the lower powers: the state after a unit segment of that length
    # For each sample, the last segment that began there: its length, coupling and diagonal entry.
    cached_lengths: Indices
    cached_couplings: Complex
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
    distinct = couplings[differs].conj()
    cache = np.zeros(samples, np.intp), np.zeros(couplings.shape, complex), np.zeros(samples)
    diagonal += stages.ridge[:, 0]
    return Gram(distinct, np.cumsum(differs) - 1, diagonal, powers, sums, *cache)


@compiled
def diagonal_block(gram: Gram, first: int, last: int) -> Gram:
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
    product, modes = np.empty(len(x)), gram.couplings.shape[1]
    for k in range(len(x)):
        product[k] = gram.diagonal[k] * x[k]
    for i in range(0, modes, 2):
        _add_two_modes(product, gram, x, i, min(i + 1, modes - 1))
    return product


@compiled
def _add_two_modes(product: Array, gram: Gram, x: Array, i: int, j: int) -> None:
    """Adds the off-diagonal part of H x that is due to modes i and j, or to one mode if i = j.

    Each step of a recursion waits for the previous one, so four recursions run in one loop: two
    modes, in both directions.
    """
    couplings, rows, samples = gram.couplings, gram.rows, len(x)
    pole_i, pole_j, use_j = gram.powers[1, i], gram.powers[1, j], 1.0 * (j > i)
    state_i = state_j = adjoint_i = adjoint_j = 0j
    for k in range(samples):
        back = unsigned(samples - 1 - k)
        row, back_row = unsigned(rows[k]), unsigned(rows[back])
        product[k] += dot(couplings[row, i], state_i) + dot(couplings[row, j], state_j)
        product[back] += adjoint_i.real + use_j * adjoint_j.real
        state_i = pole_i * state_i + x[k]
        state_j = pole_j * state_j + use_j * x[k]
        adjoint_i = pole_i.conjugate() * adjoint_i + scaled(x[back], couplings[back_row, i])
        adjoint_j = pole_j.conjugate() * adjoint_j + scaled(x[back], couplings[back_row, j])
