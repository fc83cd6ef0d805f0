"""A step that lowers a quadratic model, −gradientᵀstep + ½ stepᵀH step, on heights h ≥ 0."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dposv

from sparse_ilc.controller.validation import Array, Indices, Mask

RIDGES = (1e-14, 1e-12, 1e-10)  # added to H's diagonal, relative to it: columns may be dependent
MANY, MAX_PIVOTS = 25, 10  # more heights than this are first tried at zero all at once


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
        factor, change = _cholesky(hessian, neg_gradient)
        kept = ((heights > 0) | (change > 0)).nonzero()[0]
        if len(kept) == len(moving):
            break
        hessian = hessian.take(kept, 0).take(kept, 1)
        moving, neg_gradient, heights = moving[kept], neg_gradient[kept], heights[kept]
    descent = float(neg_gradient @ change)
    plain, falling = Step(moving, change, descent, descent), heights + change < 0
    if not falling.any():
        return plain
    length = (heights[falling] / -change[falling]).min()
    gain = descent * length * (1 - length / 2)  # of the plain step, up to the first zero

    def if_better(other: Array) -> Step | None:
        step = Step(moving, other, float(neg_gradient @ other), float(other @ hessian @ other))
        return step if step.descent - step.curvature / 2 > gain else None

    if np.count_nonzero(falling) > MANY:
        for _ in range(MAX_PIVOTS):
            if not (step := if_better(_with_zeros(hessian, neg_gradient, heights, falling))):
                break
            if not (negative := heights + step.change < 0).any():
                return step
            falling |= negative
    return if_better(_along_the_bounds(factor, change, heights)) or plain


def solve_positive(matrix: Array, right: Array) -> Array:
    """For a symmetric `matrix` that is positive definite but for rounding."""
    return _cholesky(matrix, right)[1]


def _cholesky(matrix: Array, right: Array) -> tuple[Array, Array]:
    """The lower factor, and the solution."""
    if not len(right):
        return matrix, right
    for ridge in RIDGES:
        shifted = matrix.copy()
        shifted.ravel()[:: len(right) + 1] *= 1 + ridge
        factor, solution, failed = dposv(shifted.T, right, lower=True, overwrite_a=True)
        if not failed:
            return factor, solution
    raise LinAlgError("the Newton system is singular")


def _with_zeros(hessian: Array, neg_gradient: Array, heights: Array, zeros: Mask) -> Array:
    """The best step that takes these heights to zero."""
    free, change = (~zeros).nonzero()[0], np.where(zeros, -heights, 0.0)
    rows = hessian.take(free, 0)
    change[free] = solve_positive(rows.take(free, 1), neg_gradient[free] - rows @ change)
    return change


def _along_the_bounds(factor: Array, change: Array, heights: Array) -> Array:
    """Follows the Newton step, and holds each height that reaches zero, without factorising again.

    With H = L Lᵀ, holding height j projects Lᵀ · step on the complement of L⁻¹eⱼ.
    """
    held: list[int] = []
    taken, rest = np.zeros(len(change)), change
    normals = np.empty((len(change),) * 2)
    while len(falling := (heights + taken + rest < 0).nonzero()[0]):
        ratios = (heights + taken)[falling] / -rest[falling]
        first = ratios.argmin()
        index, length = falling[first], min(max(ratios[first], 0.0), 1.0)
        taken, rest = taken + length * rest, (1 - length) * rest
        normal, earlier = np.zeros(len(change)), normals[: len(held)]
        normal[index] = 1.0
        normal = dtrsv(factor, normal, lower=True)
        normal -= earlier @ normal @ earlier
        if not (size := math.sqrt(normal @ normal)):
            break
        normals[len(held)] = normal / size
        rest -= rest[index] / size**2 * dtrsv(factor, normal, lower=True, trans=True)
        held.append(index)
        taken[index], rest[held] = -heights[index], 0.0
    return taken + rest
