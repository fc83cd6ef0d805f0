"""The Newton system of a restricted problem, by a Riccati recursion over blocks of samples.

The system is (ΨᵀAᵀAΨ + Θ + GᵀDG) Δv = r, for some columns of Ψ and some rows G of the limits. Θ
has a block for each term of the penalty, and D is diagonal.

What happens after a block's start depends on the past only through the model's state and the
wavelets that have begun and not yet ended. So the cost-to-go is a quadratic form in those. Going
backwards, each block adds its own cost, and eliminates the wavelets that begin in it. A block's
*front* lists its variables: the wavelets that it eliminates, the earlier ones, and the state.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from sparse_ilc.controller.learning.solvers.wavelet.atoms import Atoms, Indices
from sparse_ilc.controller.learning.solvers.wavelet.lifting import Lifting
from sparse_ilc.controller.learning.solvers.wavelet.problem import Operators
from sparse_ilc.controller.validation import Array

DAMPINGS = (1e-14, 1e-11, 1e-8, 1e-5, 1e-2)  # fractions of the diagonal, tried in turn


class _Block(NamedTuple):
    own: slice  # of the unknowns: those that it eliminates
    front: Indices  # of the unknowns
    carried: Indices  # of the front: those that the next block has too
    hessian: Array  # of the block's cost
    dynamics: Array  # the next state
    rows: slice  # of G
    limits: Array  # those rows


class Recursion:
    """`terms` are the unknowns, latest first; `rows` are indices into the flat limits, sorted."""

    def __init__(
        self, operators: Operators, lifting: Lifting, atoms: Atoms, terms: Indices, rows: Indices
    ) -> None:
        self._operators, self._lifting, self._atoms = operators, lifting, atoms
        group, axes = operators.group, operators.axes
        self.terms = terms[np.argsort(-atoms.first[terms * group // axes], kind="stable")]
        self._atom, self._axis = np.divmod(
            (self.terms[:, None] * group + np.arange(group)).ravel(), axes
        )
        self.rows = rows
        self._sample, self._limit = np.divmod(rows, max(operators.limits.shape[1], 1))
        first, last = atoms.first[self._atom], atoms.last[self._atom]
        self._blocks: list[_Block] = []  # the last one first
        later = np.zeros(0, np.intp)
        for index in reversed(range(-(-len(operators.limits) // lifting.span))):
            front = np.flatnonzero((first <= index) & (index <= last))
            start = int(np.count_nonzero(first > index))
            own = slice(start, start + int(np.count_nonzero(first == index)))
            self._blocks.append(self._block(index, own, front, np.searchsorted(front, later)))
            later = front[own.stop - own.start :]
        self._factors: list[tuple[Array, Array]] = []

    def factorise(self, on_terms: Array, on_rows: Array) -> None:
        """Θ as `(terms, group, group)`, and the diagonal of D."""
        states, group = self._lifting.states, self._operators.group
        self._factors, to_go = [], np.zeros((states, states))
        for block in self._blocks:
            size, own = len(block.hessian), block.own.stop - block.own.start
            hessian = _substituted(to_go, block) if self._factors else np.zeros((size, size))
            hessian += block.hessian
            if len(block.limits):
                weighted = np.sqrt(on_rows[block.rows, None]) * block.limits
                hessian += weighted.T @ weighted
            each = np.arange(own).reshape(-1, group)
            terms = slice(block.own.start // group, block.own.stop // group)
            hessian[each[:, :, None], each[:, None]] += on_terms[terms]
            inverse = _inverse_root(hessian[:own, :own])
            coupling = inverse @ hessian[:own, own:]
            to_go = coupling.T @ coupling
            np.subtract(hessian[own:, own:], to_go, out=to_go)
            self._factors.append((inverse, coupling))

    def solve(self, on_terms: Array, on_rows: Array) -> tuple[Array, Array]:
        """Δv and G Δv, for the right-hand side `on_terms` + Gᵀ `on_rows`."""
        work, state = on_terms.flatten(), np.zeros(self._lifting.states)
        steps = list(zip(self._blocks, self._factors, strict=True))
        for block, (inverse, coupling) in steps:
            size, own = len(block.front), len(inverse)
            local = state @ block.dynamics
            if len(block.limits):
                local += on_rows[block.rows] @ block.limits
            local[:size] += work[block.front]
            local[:own] = inverse @ local[:own]
            local[own:] -= local[:own] @ coupling
            work[block.front], state = local[:size], local[size:]
        state, changes = 0 * state, np.empty(len(on_rows))
        for block, (inverse, coupling) in reversed(steps):
            local, own = np.concatenate([work[block.front], state]), len(inverse)
            work[block.own] = local[:own] = (local[:own] - coupling @ local[own:]) @ inverse
            state = block.dynamics @ local
            if len(block.limits):
                changes[block.rows] = block.limits @ local
        return work.reshape(on_terms.shape), changes

    def _block(self, index: int, own: slice, front: Indices, carried: Indices) -> _Block:
        operators, lifting = self._operators, self._lifting
        start, size, errors = index * lifting.span, len(front), operators.w_e.shape[1]
        samples = slice(start, start + lifting.span)
        w_e, ridge = operators.w_e[samples], operators.ridge[samples]
        rows = slice(*np.searchsorted(self._sample, [samples.start, samples.stop]))
        times, limits = self._sample[rows], self._limit[rows]
        limited = times - start, errors + operators.axes + limits

        # Each of these has a row for each variable of the front.
        effects = np.zeros((size + lifting.states, w_e.size))
        dynamics = np.zeros((len(effects), lifting.states))
        usage = np.zeros((len(effects), len(times)))
        effects[size:] = lifting.observability[: len(w_e), :errors].reshape(w_e.size, -1).T
        dynamics[size:], usage[size:] = lifting.transition.T, lifting.observability[limited].T
        hessian = np.zeros((len(effects), len(effects)))
        present = self._atoms.touch(self._atom[front], index)
        for axis, toeplitz in enumerate(lifting.toeplitz):
            some = np.flatnonzero(present & (self._axis[front] == axis))
            shapes = self._atoms.within(self._atom[front[some]], index)
            effects[some] = shapes @ toeplitz[: len(w_e), :errors].reshape(w_e.size, -1).T
            dynamics[some] = shapes @ lifting.reachability[axis].T
            usage[some] = shapes @ toeplitz[limited].T
            if operators.has_ridge:
                inside = shapes[:, : len(ridge)]
                hessian[np.ix_(some, some)] = inside * ridge[:, axis] @ inside.T
        effects *= w_e.ravel()
        hessian += effects @ effects.T
        usage /= operators.limits[times, limits]
        return _Block(own, front, carried, hessian, dynamics.T.copy(), rows, usage.T.copy())


def _substituted(to_go: Array, block: _Block) -> Array:
    """The next block's cost-to-go, in the variables of this block's front."""
    carried, dynamics, size = len(block.carried), block.dynamics, len(block.hessian)
    half = to_go[carried:, carried:] @ dynamics / 2
    half[:, block.carried] += to_go[carried:, :carried]
    hessian: Array = np.vstack([dynamics, half]).T @ np.vstack([half, dynamics])
    if carried:
        spread = np.zeros((carried, size))
        spread[:, block.carried] = to_go[:carried, :carried]
        hessian[block.carried] += spread
    return hessian


def _inverse_root(matrix: Array) -> Array:
    """L⁻¹, for L Lᵀ = `matrix`. Wavelets that are cut off by the trial's end can be dependent."""
    diagonal = np.abs(matrix.diagonal())
    if not len(matrix):
        return matrix.copy()
    for damping in DAMPINGS:
        root, failed = lapack.dpotrf(matrix + np.diag(damping * diagonal), lower=True)
        if not failed:
            return np.asarray(lapack.dtrtri(root, lower=True, overwrite_c=True)[0])
    raise np.linalg.LinAlgError("the Newton system is not positive definite")
