"""The data of a restricted problem, one block of samples at a time.

A block's *front* lists its variables: the wavelets that begin in it, the earlier ones that have not
yet ended, and the model's state at its start.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from sparse_ilc.controller.learning.solvers.wavelet.atoms import Atoms
from sparse_ilc.controller.learning.solvers.wavelet.lifting import Lifting
from sparse_ilc.controller.learning.solvers.wavelet.problem import Operators
from sparse_ilc.controller.validation import Array, Indices


class Block(NamedTuple):
    """Its matrices have a column for each variable of the front."""

    own: slice  # of the unknowns: those that begin here
    front: Indices  # of the unknowns
    carried: Indices  # of the front: those that the next block has too
    rows: slice  # of the limits in the set
    hessian: Array  # of the block's cost; only the upper triangle counts
    dynamics: Array  # the next state
    limits: Array  # the usage of those rows


class Partition:
    """Splits the trial into blocks. It is the same for every trial and every working set."""

    def __init__(self, operators: Operators) -> None:
        self._operators, self._lifting = operators, Lifting(operators)
        self._atoms = Atoms(operators.transform, self._lifting.span)

    def latest_first(self, terms: Indices) -> Indices:
        atoms = terms * self._operators.group // self._operators.axes
        return terms[np.argsort(-self._atoms.first[atoms], kind="stable")]

    def blocks(self, terms: Indices, rows: Indices) -> Iterator[Block]:
        """The last one first. `terms` are latest first; `rows` index the flat limits, in order."""
        operators, span = self._operators, self._lifting.span
        unknowns = (terms[:, None] * operators.group + np.arange(operators.group)).ravel()
        atoms, axes = np.divmod(unknowns, operators.axes)
        times, outputs = np.divmod(rows, max(operators.limits.shape[1], 1))
        first, last, later = self._atoms.first[atoms], self._atoms.last[atoms], unknowns[:0]
        for index in reversed(range(-(-len(operators.limits) // span))):
            front = np.flatnonzero((first <= index) & (index <= last))
            start, count = int((first > index).sum()), int((first == index).sum())
            some = slice(*np.searchsorted(times, [index * span, (index + 1) * span]))
            matrices = self._matrices(index, atoms[front], axes[front], times[some], outputs[some])
            own, carried = slice(start, start + count), np.searchsorted(front, later)
            yield Block(own, front, carried, some, *matrices)
            later = front[count:]

    def _matrices(
        self, index: int, atoms: Indices, axes: Indices, times: Indices, outputs: Indices
    ) -> tuple[Array, Array, Array]:
        operators, lifting, size = self._operators, self._lifting, len(atoms)
        start, errors = index * lifting.span, operators.w_e.shape[1]
        ridge = operators.ridge[start : start + lifting.span]
        w_e = np.zeros((errors, lifting.span))
        w_e[:, : len(ridge)] = operators.w_e[start : start + lifting.span].T
        limited = errors + operators.axes + outputs, times - start

        # Each of these has a row for each variable of the front.
        effects = np.zeros((size + lifting.states, w_e.size))
        dynamics = np.zeros((len(effects), lifting.states))
        usage = np.zeros((len(effects), len(times)))
        hessian = np.zeros((len(effects), len(effects)))
        effects[size:] = lifting.observability[:errors].reshape(w_e.size, -1).T
        dynamics[size:], usage[size:] = lifting.transition.T, lifting.observability[limited].T
        present = self._atoms.touch(atoms, index)
        for axis, toeplitz in enumerate(lifting.toeplitz):
            some = np.flatnonzero(present & (axes == axis))
            shapes = self._atoms.within(atoms[some], index)
            effects[some] = shapes @ toeplitz[:errors].reshape(w_e.size, -1).T
            dynamics[some] = shapes @ lifting.reachability[axis].T
            usage[some] = shapes @ toeplitz[limited].T
            if operators.has_ridge:
                inside = shapes[:, : len(ridge)]
                hessian[np.ix_(some, some)] = inside * ridge[:, axis] @ inside.T
        effects *= w_e.ravel()
        usage /= operators.limits[times, outputs]
        add_square(hessian, effects.T)
        return hessian, dynamics.T, usage.T


def add_square(upper: Array, rows: Array, sign: float = 1.0) -> None:
    """`upper` += `sign` · rowsᵀ rows, in place, in the upper triangle of a contiguous matrix."""
    if rows.size:
        factor, trans = (rows, 1) if rows.flags.f_contiguous else (rows.T, 0)
        blas.dsyrk(sign, factor, 1.0, upper.T, trans=trans, lower=True, overwrite_c=True)
