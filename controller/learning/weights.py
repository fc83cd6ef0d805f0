"""The paper's weights W (not squared), from the forms that users write them in."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from sparse_ilc.controller.learning.arguments import finite_array


def weight_matrix(value: ArrayLike, name: str, samples: int, axes: int) -> sparse.csr_array:
    """W for a flattened signal, without its rows of zeros: a weight of 0 has no rows.

    `value` is a number, `(samples,)`, `(samples, axes)` or a matrix with samples·axes columns.
    """
    weight = finite_array(value.toarray() if isinstance(value, _SPARSE) else value, name)
    size = samples * axes
    if weight.shape in ((), (samples,), (samples, 1), (samples, axes)):
        if (weight < 0).any():
            raise ValueError(f"{name} must not be negative, but holds {weight.min():g}")
        per_sample = weight[:, None] if weight.ndim == 1 else weight
        diagonal = np.broadcast_to(per_sample, (samples, axes)).ravel()
        return sparse.diags_array(diagonal, format="csr")[np.flatnonzero(diagonal)]
    if weight.ndim == 2 and weight.shape[1] == size:
        return sparse.csr_array(weight[weight.any(axis=1)])
    raise ValueError(
        f"{name} has shape {weight.shape}; give a number, {samples} values (one for each sample), "
        f"shape {(samples, axes)}, or a matrix with {size} columns"
    )


_SPARSE = (sparse.sparray, sparse.spmatrix)
