"""Well-scaled state-space realisations of transfer functions and descriptor systems.

`tf2ss` gives the controllable canonical form, and scales the states of a continuous system by
powers of two. `zpk2ss` gives a cascade of first- and second-order sections. `dss2ss` separates the
algebraic states with a singular value decomposition of E, and eliminates them.
"""

import numpy as np
from numpy.typing import ArrayLike

from sparse_ilc.controller.lti.interconnection import series
from sparse_ilc.controller.lti.state_space import (
    ModelError,
    StateSpace,
    check_states,
    finite_values,
    static_gain,
)
from sparse_ilc.controller.validation import Array, Complex


def dss2ss(system: StateSpace, E: ArrayLike) -> StateSpace:
    """The explicit form of E x' = A x + B u. An empty E stands for the identity."""
    e = np.atleast_2d(finite_values(E, "E"))
    if not e.size:
        return system
    if e.shape != system.a.shape:
        raise ModelError(f"E has shape {e.shape}; it must have that of A, {system.a.shape}")
    # Equilibrate, so that a mass of 1e-9 next to one of 1e3 is not mistaken for zero.
    rows = 1 / _largest(e, axis=1, fallback=system.a)[:, None]
    columns = 1 / _largest(rows * e, axis=0, fallback=rows * system.a)
    left, sizes, right = np.linalg.svd(rows * e * columns)
    rank = int((sizes > 1e-13 * sizes[0]).sum())
    a = left.T @ (rows * system.a * columns) @ right.T
    whole = np.block([[a, left.T @ (rows * system.b)], [system.c * columns @ right.T, system.d]])
    algebraic = np.arange(rank, len(a))
    if len(algebraic) and np.linalg.matrix_rank(a[rank:, rank:], rtol=1e-13) < len(algebraic):
        raise ModelError(
            "E is singular, and the system is improper or has an index above 1; "
            "save ss(sys, 'explicit'), with a filter on any derivative"
        )
    whole = whole - whole[:, algebraic] @ np.linalg.solve(a[rank:, rank:], whole[algebraic])
    whole = np.delete(np.delete(whole, algebraic, axis=0), algebraic, axis=1)
    top, bottom = whole[:rank] / sizes[:rank, None], whole[rank:]
    return StateSpace(top[:, :rank], top[:, rank:], bottom[:, :rank], bottom[:, rank:], system.dt)


def tf2ss(num: ArrayLike, den: ArrayLike, dt: float) -> StateSpace:
    """A SISO system from coefficients in descending powers of s or z."""
    top, bottom = (
        np.trim_zeros(finite_values(values, name).ravel(), "f")
        for values, name in ((num, "num"), (den, "den"))
    )
    if not len(bottom):
        raise ModelError("den is zero; give the denominator's coefficients")
    _check_proper(len(top), len(bottom))
    if not len(top):
        return static_gain(np.zeros((1, 1)), dt)
    order = len(bottom) - 1
    check_states(order)
    top, bottom = np.pad(top, (order + 1 - len(top), 0)) / bottom[0], bottom / bottom[0]
    a = np.eye(order, k=-1)
    a[:1] = -bottom[1:]
    c = top[1:] - top[0] * bottom[1:]
    return _scale_states(StateSpace(a, np.eye(order, 1), c[None], top[:1, None], dt))


def zpk2ss(zeros: ArrayLike, poles: ArrayLike, gain: ArrayLike, dt: float) -> StateSpace:
    """A SISO system as a cascade, because a polynomial of high order loses the roots' accuracy."""
    zero_pairs, pole_pairs = _root_pairs(zeros, "zeros"), _root_pairs(poles, "poles")
    _check_proper(sum(map(len, zero_pairs)), sum(map(len, pole_pairs)))
    check_states(sum(map(len, pole_pairs)))
    remaining = finite_values(gain, "the gain").reshape(1, 1)
    sections, paired = [], dict[int, Complex]()
    for top in zero_pairs:  # pair with the nearest poles; a single zero comes last
        free = [
            i for i, bottom in enumerate(pole_pairs) if len(bottom) >= len(top) and i not in paired
        ]
        paired[min(free, key=lambda i: abs(top[0] - pole_pairs[i][0]))] = top
    for index, bottom in enumerate(pole_pairs):
        top = paired.get(index, bottom[:0])
        point = 1 + (1 + np.abs(bottom).max()) * (1 + 1j)  # near the section, and on no pole
        size = np.abs(point - top).prod() / np.abs(point - bottom).prod() or 1.0
        sections.append(tf2ss(np.real(np.poly(top)) / size, np.poly(bottom).real, dt))
        remaining = remaining * size
    return series(*sections, static_gain(remaining, dt))


def _root_pairs(values: ArrayLike, name: str) -> list[Complex]:
    """Groups the roots into conjugate or real pairs. One real root may remain, at the end."""
    given = np.ravel(np.asanyarray(values))
    roots = finite_values(given.real, name) + 1j * finite_values(given.imag, name)
    is_real = np.abs(roots.imag) <= 1e-12 * np.abs(roots)
    upper, lower = (roots[~is_real & (sign * roots.imag > 0)] for sign in (1, -1))
    mirrored = np.isclose(upper[:, None], lower.conj(), rtol=1e-7, atol=0).any(axis=1)
    if len(upper) != len(lower) or not mirrored.all():
        raise ModelError(f"the complex {name} are not in conjugate pairs; give a real system")
    reals = np.sort(roots[is_real].real) + 0j
    pairs = [np.array([root, root.conjugate()]) for root in upper]
    return pairs + [reals[start : start + 2] for start in range(0, len(reals), 2)]


def _check_proper(zeros: int, poles: int) -> None:
    if zeros > poles:
        raise ModelError(
            "the system has more zeros than poles, so it is not causal; "
            "add a filter, such as one on a PID's derivative"
        )


def _scale_states(system: StateSpace) -> StateSpace:
    """Scales the states of a continuous companion form by products of its pole magnitudes."""
    if system.dt or not system.states:
        return system
    magnitudes = np.sort(np.abs(np.linalg.eigvals(system.a)))[::-1]
    magnitudes = np.where(magnitudes > 0, magnitudes, magnitudes[magnitudes > 0].min(initial=1.0))
    scale = np.ldexp(1.0, -np.cumsum(np.frexp(magnitudes)[1]))
    a, b = system.a * scale / scale[:, None], system.b / scale[:, None]
    return StateSpace(a, b, system.c * scale, system.d, system.dt)


def _largest(matrix: Array, axis: int, fallback: Array) -> Array:
    first, second = (np.abs(m).max(axis=axis) for m in (matrix, fallback))
    return np.where(first > 0, first, np.where(second > 0, second, 1.0))
