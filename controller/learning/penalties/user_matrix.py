"""The generalised lasso: the user's D, of any shape and rank."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.linalg import qr, svd
from scipy.linalg.lapack import dtrtri
from scipy.sparse.csgraph import connected_components

from sparse_ilc.controller.learning.norms.base import Norm
from sparse_ilc.controller.learning.penalties.base import Penalty
from sparse_ilc.controller.validation import Array, finite_array

MAX_ROWS_PER_COLUMN = 4
DEPENDENT = 1e-12  # singular values below this fraction of the largest count as zero


class UserMatrix(Penalty):
    """The coefficients are D x, followed by x's unpenalised coordinates in the null space of D.

    If D has dependent rows, the constraints `ties` restrict the coefficients to the range of D.
    """

    matrix: sparse.csr_array

    def __init__(self, samples: int, axes: int, value: ArrayLike) -> None:
        """`value` has a column for each sample, for all axes alike; or for each sample and axis."""
        matrix = _checked(value, samples, axes)
        lengths = np.linalg.norm(matrix, axis=1)
        lengths[lengths == 0] = 1.0
        scaled = matrix / lengths[:, None]
        inverse, null, left_null = _full_rank_parts(scaled) or _parts(scaled)
        free = null.shape[1]
        super().__init__(np.hstack([inverse / lengths, null]), samples * axes // len(null), free)
        self.matrix = self.for_each_axis(matrix)
        ties = np.pad(left_null.T / lengths, ((0, 0), (0, free)))
        self.ties = self.for_each_axis(ties).toarray()

    def realise(self, v: Array) -> tuple[Array, Array]:
        x, _ = super().realise(v)
        wanted = v[: self.penalised]
        correction, _ = super().realise(np.pad(wanted - self.matrix @ x, (0, len(v) - len(wanted))))
        return _snapped(x + correction, self.matrix[np.flatnonzero(wanted == 0)]), v

    def value(self, norm: Norm, x: Array, v: Array) -> float:
        """From the rounded command; but exactly zero for a command in the null space of D."""
        return norm(self.coefficients(x)) if v[: self.penalised].any() else 0.0

    def sizes(self, axis_scale: Array) -> Array:
        """For D x, the smallest command that gives it: B's column for a dependent row may be 0."""
        gains = np.sqrt(self.matrix**2 @ axis_scale**-2)
        penalised = 1 / np.where(gains > 0, gains, gains.max())
        return np.concatenate([penalised, super().sizes(axis_scale)[self.penalised :]])


def _parts(matrix: Array) -> tuple[Array, Array, Array]:
    """The pseudo-inverse, and orthonormal bases of the right and the left null space."""
    left, gains, right = svd(matrix, lapack_driver="gesvd")
    rank = int(np.count_nonzero(gains > DEPENDENT * gains[0]))
    return (right[:rank].T / gains[:rank]) @ left[:, :rank].T, right[rank:].T, left[:, rank:]


def _full_rank_parts(matrix: Array) -> tuple[Array, Array, Array] | None:
    """As `_parts`, but by QR, which is ten times faster. None if the rank may not be full."""
    is_wide, rank = len(matrix) < matrix.shape[1], min(matrix.shape)
    q, r = qr(matrix.T if is_wide else matrix, check_finite=False)
    r_inverse, failed = dtrtri(r[:rank])
    with np.errstate(over="ignore"):
        if failed or not np.linalg.norm(r) * np.linalg.norm(r_inverse) * DEPENDENT < 1:
            return None
    inverse, none = r_inverse @ q[:, :rank].T, np.zeros((rank, 0))
    return (inverse.T, q[:, rank:], none) if is_wide else (inverse, none, q[:, rank:])


def _snapped(x: Array, vanishing: sparse.csr_array) -> Array:
    """Makes samples exactly zero, or exactly equal, where a vanishing row of D x says so."""
    starts, lengths = vanishing.indptr[:-1], np.diff(vanishing.indptr)
    pairs = starts[(lengths == 2) & (vanishing.sum(axis=1) == 0)]
    links = np.ones(len(pairs)), (vanishing.indices[pairs], vanishing.indices[pairs + 1])
    _, labels = connected_components(sparse.coo_array(links, shape=(len(x), len(x))))
    levels = np.bincount(labels, x) / np.bincount(labels)
    levels[labels[vanishing.indices[starts[lengths == 1]]]] = 0.0
    return np.asarray(levels[labels])


def _checked(value: ArrayLike, samples: int, axes: int) -> Array:
    matrix = np.atleast_2d(finite_array(value, "D"))
    if matrix.ndim != 2 or matrix.shape[1] not in (samples, samples * axes):
        joint = f", or {samples * axes} to act on all axes at once" if axes > 1 else ""
        raise ValueError(f"D has shape {matrix.shape}; give it {samples} columns{joint}")
    if not matrix.any():
        raise ValueError('D is zero, so it penalises nothing; use method "norm-optimal"')
    if len(matrix) > MAX_ROWS_PER_COLUMN * matrix.shape[1]:
        raise ValueError(
            f"D has {len(matrix)} rows; give at most {MAX_ROWS_PER_COLUMN} for each of its columns"
        )
    return matrix
