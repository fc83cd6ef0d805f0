"""The criterion's weights W (not squared), from the forms in which users give them."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from sparse_ilc.controller.validation import (
    Array,
    Mask,
    finite_array,
    spread,
    spread_forms,
)


def weight_matrix(
    value: ArrayLike, name: str, samples: int, axes: int, per_sample: Array | None = None
) -> sparse.csr_array:
    """W for a flattened signal, without its rows of zeros: a weight of 0 has no rows.

    `value` is a diagonal in a form that `spread` takes, or a matrix with samples·axes columns.
    The signal is multiplied by `per_sample` first.
    """
    weight, size = finite_array(value, name), samples * axes
    if (diagonal := spread(weight, samples, axes)) is not None:
        if (weight < 0).any():
            raise ValueError(f"{name} must not be negative, but holds {weight.min():g}")
        diagonal = (diagonal if per_sample is None else diagonal * per_sample[:, None]).ravel()
        used = np.flatnonzero(diagonal)
        return sparse.csr_array((diagonal[used], used, np.arange(len(used) + 1)), (len(used), size))
    if weight.ndim != 2 or weight.shape[1] != size:
        raise ValueError(
            f"{name} has shape {weight.shape}; give {spread_forms(samples, axes)}, "
            f"or a matrix with {size} columns"
        )
    matrix = compressed(weight)
    if per_sample is not None:
        matrix = matrix @ sparse.diags_array(np.repeat(per_sample, axes))
    return matrix[np.flatnonzero(abs(matrix).sum(axis=1))]


def compressed(matrix: Array) -> sparse.csr_array:
    """Dense to CSR, several times faster than SciPy: an adaptive law needs it in every trial."""
    used = matrix != 0
    columns = np.broadcast_to(np.arange(matrix.shape[1]), matrix.shape)[used]
    starts = np.append(0, np.cumsum(used.sum(axis=1)))
    return sparse.csr_array((matrix[used], columns, starts), shape=matrix.shape)


def diagonal_weights(matrix: sparse.csr_array, axes: int) -> Array | None:
    """W as `(samples, axes)`, if it is diagonal."""
    if (np.diff(matrix.indptr) > 1).any():
        return None
    return np.sqrt(np.bincount(matrix.indices, matrix.data**2, matrix.shape[1])).reshape(-1, axes)


def constant_weights(matrix: sparse.csr_array, axes: int) -> Array | None:
    """WᵀW as one number for each axis; None unless it is diagonal and constant in time."""
    square = matrix.T @ matrix
    first: Array = square.diagonal()[:axes]
    constant = sparse.diags_array(np.tile(first, matrix.shape[1] // axes))
    return None if (square - constant).count_nonzero() else first


def window_mask(window: ArrayLike | None, samples: int, dt: float) -> Mask:
    """The samples in any of the `[start, stop]` intervals, which are in seconds and inclusive."""
    if window is None:
        return np.ones(samples, dtype=np.bool_)
    edges = np.atleast_2d(finite_array(window, "window"))
    if edges.shape[1:] != (2,) or (edges[:, 0] > edges[:, 1]).any():
        raise ValueError(
            "window must be [start, stop] in seconds, start first, or a list of such pairs"
        )
    first, last = np.round(edges.T / dt, 6)[:, :, None]
    inside = (first <= np.arange(samples)) & (np.arange(samples) <= last)
    if not len(edges) or not inside.any(axis=1).all():
        empty = edges[~inside.any(axis=1)][:1].ravel().tolist()
        raise ValueError(
            f"window {empty} holds no sample; "
            f"give times in seconds, from 0 to {(samples - 1) * dt:g}"
        )
    return np.asarray(inside.any(axis=0))
