"""Sums and products of small matrices whose row length is a multiple of the SIMD width."""

from sparse_ilc.controller.learning.solvers.riccati.jit import compiled
from sparse_ilc.controller.learning.solvers.riccati.simd import (
    WIDTH,
    load,
    pairwise,
    real,
    store,
    total,
)
from sparse_ilc.controller.validation import Array


@compiled
def inner(a: Array, i: int, b: Array, row: int) -> float:
    """The inner product of two rows, over the length of the first."""
    terms = real(0.0)
    for j in range(0, a.shape[1], WIDTH):
        terms = terms + pairwise(load(a, i, j), load(b, row, j))
    return float(total(terms))


@compiled
def add_row(matrix: Array, i: int, factor: float, rows: Array, row: int) -> None:
    for j in range(0, matrix.shape[1], WIDTH):
        store(matrix, i, j, load(matrix, i, j) + factor * load(rows, row, j))


@compiled
def add_product(matrix: Array, rows: int, left: Array, right: Array) -> None:
    """Adds leftᵀ · right to the first `rows`, four at a time. A BLAS call would take longer."""
    for i in range(0, rows, 4):
        for j in range(0, matrix.shape[1], WIDTH):
            a, b = load(matrix, i, j), load(matrix, i + 1, j)
            c, d = load(matrix, i + 2, j), load(matrix, i + 3, j)
            for m in range(len(left)):
                part = load(right, m, j)
                a, b = a + left[m, i] * part, b + left[m, i + 1] * part
                c, d = c + left[m, i + 2] * part, d + left[m, i + 3] * part
            store(matrix, i, j, a)
            store(matrix, i + 1, j, b)
            store(matrix, i + 2, j, c)
            store(matrix, i + 3, j, d)
