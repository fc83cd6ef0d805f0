"""A step that lowers a quadratic model, −gradientᵀstep + ½ stepᵀH step, on heights h ≥ 0."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError
from scipy.linalg.lapack import dposv

from sparse_ilc.controller.validation import Array, Indices

RIDGES = (1e-14, 1e-12, 1e-10)  # added to H's diagonal, relative to it: columns may be dependent
MAX_PIVOTS = 10


class Step(NamedTuple):
    moving: Indices  # the other heights are zero, and stay so
    change: Array
    descent: float  # gradientᵀchange
    curvature: float  # changeᵀH change


def newton_step(hessian: Array, neg_gradient: Array, heights: Array) -> Step:
    """The step may take heights below zero, but not those that are zero already.

    A height of inf stands for an unknown without a bound.
    """
    moving = np.arange(len(heights))
    while True:
        change = solve_positive(hessian, neg_gradient)
        kept = ((heights > 0) | (change > 0)).nonzero()[0]
        if len(kept) == len(moving):
            break
        hessian = hessian.take(kept, 0).take(kept, 1)
        moving, neg_gradient, heights = moving[kept], neg_gradient[kept], heights[kept]
    descent = float(neg_gradient @ change)
    step = Step(moving, change, descent, descent)
    return _pivoted(step, hessian, neg_gradient, heights) or step


def solve_positive(matrix: Array, right: Array) -> Array:
    """By Cholesky, for a symmetric `matrix` that is positive definite but for rounding."""
    if not len(right):
        return right
    for ridge in RIDGES:
        shifted = matrix.copy()
        shifted.ravel()[:: len(right) + 1] *= 1 + ridge
        _, solution, failed = dposv(shifted.T, right, lower=True, overwrite_a=True)
        if not failed:
            return np.asarray(solution)
    raise LinAlgError("the Newton system is singular")


def _pivoted(step: Step, hessian: Array, neg_gradient: Array, heights: Array) -> Step | None:
    """A step that takes many heights to zero at once, if it gains more than stopping at one."""
    fixed = heights + step.change < 0
    if np.count_nonzero(fixed) < 2:
        return None
    length = (heights[fixed] / -step.change[fixed]).min()
    gain = step.descent * length * (1 - length / 2)
    for _ in range(MAX_PIVOTS):
        free, change = (~fixed).nonzero()[0], np.where(fixed, -heights, 0.0)
        rows = hessian.take(free, 0)
        change[free] = solve_positive(rows.take(free, 1), neg_gradient[free] - rows @ change)
        descent, curvature = float(neg_gradient @ change), float(change @ hessian @ change)
        if descent - curvature / 2 <= gain:
            break
        if not (negative := heights + change < 0).any():
            return Step(step.moving, change, descent, curvature)
        fixed |= negative
    return None
