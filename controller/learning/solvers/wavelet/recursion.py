"""The Newton system of a restricted problem, by a Riccati recursion over blocks of samples.

The system is (ΨᵀAᵀAΨ + Θ + GᵀDG) Δv = r, for some columns of Ψ and some rows G of the limits. Θ
has a block for each term of the penalty, and D is diagonal.

What happens after a block's start depends on the past only through the model's state and the
wavelets that have begun and not yet ended. So the cost-to-go is a quadratic form in those. Going
backwards, each block adds its own cost, and eliminates the wavelets that begin in it.

Symmetric matrices hold their upper triangle, which is the lower one for BLAS. They are updated in
place, because fresh memory of their size takes longer than the arithmetic.
"""

import numpy as np
from scipy.linalg import blas, lapack

from sparse_ilc.controller.learning.solvers.wavelet.blocks import Block, Partition, add_square
from sparse_ilc.controller.validation import Array, Indices

# Fractions of the diagonal, tried in turn: wavelets that the trial's end cuts off can be dependent.
DAMPINGS = (2e-16, 1e-14, 1e-12, 1e-10, 1e-7, 1e-4)


class Recursion:
    """`terms` are the unknowns, in the order of the solutions; `rows` index the flat limits."""

    def __init__(self, partition: Partition, terms: Indices, rows: Indices) -> None:
        self.terms, self.rows = partition.latest_first(terms), rows
        self._blocks = list(partition.blocks(self.terms, rows))
        self._factors = []
        for block in self._blocks:
            own = block.own.stop - block.own.start
            self._factors.append(
                (np.empty((own, own)).T, np.empty((own, len(block.hessian) - own)))
            )
        self._memory = np.empty((3, max(block.hessian.size for block in self._blocks)))

    def factorise(self, on_terms: Array, on_rows: Array) -> None:
        """Θ as `(terms, group, group)`, and the diagonal of D."""
        group, to_go, roots = on_terms.shape[1], None, np.sqrt(on_rows)[:, None]
        for block, (root, coupling) in zip(self._blocks, self._factors, strict=True):
            own, rest = coupling.shape
            hessian = self._matrix(0, own + rest, own + rest)
            if to_go is None or not to_go.size:
                hessian[:] = block.hessian
            else:
                self._substitute(to_go, block, hessian)
                hessian += block.hessian
            if len(block.limits):
                add_square(hessian, roots[block.rows] * block.limits)
            each = np.arange(own).reshape(-1, group)
            terms = slice(block.own.start // group, block.own.stop // group)
            hessian[each[:, :, None], each[:, None]] += on_terms[terms]
            _cholesky(hessian[:own, :own], root)
            to_go = self._matrix(1, rest, rest)
            to_go[:], coupling[:] = hessian[own:, own:], hessian[:own, own:]
            if coupling.size:
                blas.dtrsm(1.0, root, coupling.T, side=1, lower=True, trans_a=1, overwrite_b=True)
                add_square(to_go, coupling, -1.0)

    def solve(self, on_terms: Array, on_rows: Array) -> tuple[Array, Array]:
        """Δv and G Δv, for the right-hand side `on_terms` + Gᵀ `on_rows`."""
        work, state = on_terms.flatten(), np.zeros(len(self._blocks[0].dynamics))
        steps = list(zip(self._blocks, self._factors, strict=True))
        for block, (root, coupling) in steps:
            size, own = len(block.front), len(root)
            local = state @ block.dynamics
            if len(block.limits):
                local += on_rows[block.rows] @ block.limits
            local[:size] += work[block.front]
            if own:
                local[:own] = blas.dtrsv(root, local[:own], lower=True)
                local[own:] -= local[:own] @ coupling
            work[block.front], state = local[:size], local[size:]
        state, changes = 0 * state, np.empty(len(on_rows))
        for block, (root, coupling) in reversed(steps):
            local, own = np.concatenate([work[block.front], state]), len(root)
            if own:
                remaining = local[:own] - coupling @ local[own:]
                work[block.own] = local[:own] = blas.dtrsv(root, remaining, lower=True, trans=1)
            state = block.dynamics @ local
            if len(block.limits):
                changes[block.rows] = block.limits @ local
        return work.reshape(on_terms.shape), changes

    def _substitute(self, to_go: Array, block: Block, hessian: Array) -> None:
        """Writes the next block's cost-to-go, in the variables of this block's front."""
        carried, size = len(block.carried), len(hessian)
        source = np.full(size, carried)  # the others get a row and a column that are then cleared
        source[block.carried] = np.arange(carried)
        others, rows = source == carried, self._matrix(2, size, len(to_go))
        np.take(to_go, source, axis=0, out=rows, mode="clip")
        rows[others] = 0.0
        on_state = rows[:, carried:].copy()
        if on_state.size:
            rows[:, carried] = 0.0
        np.take(rows, source, axis=1, out=hessian, mode="clip")
        if not on_state.size:
            hessian[:, others] = 0.0
            return
        half = np.triu(to_go[carried:, carried:])
        half.ravel()[:: len(half) + 1] /= 2
        on_state += block.dynamics.T @ half
        blas.dsyr2k(
            1.0, on_state.T, block.dynamics, 1.0, hessian.T, trans=1, lower=True, overwrite_c=True
        )

    def _matrix(self, index: int, rows: int, columns: int) -> Array:
        return self._memory[index, : rows * columns].reshape(rows, columns)


def _cholesky(upper: Array, root: Array) -> None:
    for damping in DAMPINGS:
        root.T[:] = upper
        root.T.ravel()[:: len(root) + 1] *= 1 + damping
        if not root.size or not lapack.dpotrf(root, lower=True, clean=False, overwrite_a=True)[1]:
            return
    raise np.linalg.LinAlgError("the Newton system is not positive definite")
