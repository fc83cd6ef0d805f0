"""State-space forms of one system's coefficients, roots or descriptor matrices, well scaled."""

from functools import reduce

import numpy as np

from sparse_ilc.controller.lti.state_space import StateSpace, series, static_gain
from sparse_ilc.errors import InputError
from sparse_ilc.files.frequency import Complex
from sparse_ilc.files.raw import Array, real_numbers

MAX_STATES = 2000  # the matrices are dense


def check_states(count: float, cause: str = "order") -> None:
    if count > MAX_STATES:
        raise InputError(
            f"it needs {count:.0f} states, and a model may have {MAX_STATES}; reduce its {cause}"
        )


def from_matrices(A: object, B: object, C: object, D: object, dt: float) -> StateSpace:
    """A vector B is a column and a vector C a row; D may be 0."""
    a, b, c, d = (real_numbers(m, name) for m, name in zip((A, B, C, D), "ABCD", strict=True))
    a, c, d = np.atleast_2d(a, c, d)
    b = b.reshape(-1, 1) if b.ndim < 2 else b
    if not (a.size or b.size or c.size):  # a plain gain, however its empty matrices were shaped
        a, b, c = np.zeros((0, 0)), np.zeros((0, d.shape[1])), np.zeros((len(d), 0))
    states, inputs, outputs = len(a), b.shape[1], len(c)
    if d.size == 1 and not d.any():
        d = np.zeros((outputs, inputs))
    shapes = tuple(matrix.shape for matrix in (a, b, c, d))
    wanted = (states, states), (states, inputs), (outputs, states), (outputs, inputs)
    if shapes != wanted or not d.size:
        raise InputError(
            f"A, B, C and D have shapes {', '.join(map(str, shapes))}; "
            "they must be (states, states), (states, inputs), (outputs, states), (outputs, inputs)"
        )
    check_states(states)
    return StateSpace(a, b, c, d, dt)


def without_descriptor(system: StateSpace, E: object) -> StateSpace:
    """From E x' = A x + B u. States without a derivative are solved for."""
    e = np.atleast_2d(real_numbers(E, "E"))
    if not e.size:
        return system
    if e.shape != system.a.shape:
        raise InputError(f"E has shape {e.shape}; it must have that of A, {system.a.shape}")
    # Masses of 1e-9 beside ones of 1e3 must not pass for zeros.
    rows = 1 / _largest(e, axis=1, otherwise=system.a)[:, None]
    columns = 1 / _largest(rows * e, axis=0, otherwise=rows * system.a)
    left, sizes, right = np.linalg.svd(rows * e * columns)
    rank = int((sizes > 1e-13 * sizes[0]).sum())
    a = left.T @ (rows * system.a * columns) @ right.T
    whole = np.block([[a, left.T @ (rows * system.b)], [system.c * columns @ right.T, system.d]])
    static = np.arange(rank, len(a))
    if len(static) and np.linalg.matrix_rank(a[rank:, rank:], rtol=1e-13) < len(static):
        raise InputError(
            "its singular E makes it improper, or of index above 1; "
            "save ss(sys, 'explicit'), with a filter on any derivative"
        )
    whole = whole - whole[:, static] @ np.linalg.solve(a[rank:, rank:], whole[static])
    whole = np.delete(np.delete(whole, static, axis=0), static, axis=1)
    top, bottom = whole[:rank] / sizes[:rank, None], whole[rank:]
    return StateSpace(top[:, :rank], top[:, rank:], bottom[:, :rank], bottom[:, rank:], system.dt)


def from_coefficients(num: object, den: object, dt: float) -> StateSpace:
    """In falling powers of s or z."""
    top, bottom = (
        np.trim_zeros(real_numbers(values, name).ravel(), "f")
        for values, name in ((num, "num"), (den, "den"))
    )
    if not len(bottom):
        raise InputError("den is zero; give the denominator's coefficients")
    _check_proper(len(top), len(bottom))
    if not len(top):
        return static_gain(np.zeros((1, 1)), dt)
    order = len(bottom) - 1
    check_states(order)
    top, bottom = np.pad(top, (order + 1 - len(top), 0)) / bottom[0], bottom / bottom[0]
    a = np.eye(order, k=-1)
    a[:1] = -bottom[1:]
    c = top[1:] - top[0] * bottom[1:]
    return _balanced(StateSpace(a, np.eye(order, 1), c[None], top[:1, None], dt))


def from_roots(zeros: object, poles: object, gain: object, dt: float) -> StateSpace:
    """As a chain of sections: multiplied out, the roots of a high order lose their digits."""
    tops, bottoms = _factors(zeros, "zeros"), _factors(poles, "poles")
    _check_proper(sum(map(len, tops)), sum(map(len, bottoms)))
    check_states(sum(map(len, bottoms)))
    left = real_numbers(gain, "the gain").reshape(1, 1)
    sections, paired = [], dict[int, Complex]()
    for top in tops:  # each with its nearest poles; a single zero is last, and fits any
        free = [
            i for i, bottom in enumerate(bottoms) if len(bottom) >= len(top) and i not in paired
        ]
        paired[min(free, key=lambda i: abs(top[0] - bottoms[i][0]))] = top
    for index, bottom in enumerate(bottoms):
        top = paired.get(index, bottom[:0])
        point = 1 + (1 + np.abs(bottom).max()) * (1 + 1j)  # near the section, and on no pole
        size = np.abs(point - top).prod() / np.abs(point - bottom).prod() or 1.0
        sections.append(from_coefficients(np.real(np.poly(top)) / size, np.poly(bottom).real, dt))
        left = left * size
    return reduce(series, [*sections, static_gain(left, dt)])


def _factors(values: object, name: str) -> list[Complex]:
    """Pairs of roots with a real product, and at most one single root, last."""
    given = np.ravel(np.asarray(values))
    roots = real_numbers(given.real, name) + 1j * real_numbers(given.imag, name)
    is_real = np.abs(roots.imag) <= 1e-12 * np.abs(roots)
    upper, lower = (roots[~is_real & (sign * roots.imag > 0)] for sign in (1, -1))
    mirrored = np.isclose(upper[:, None], lower.conj(), rtol=1e-7, atol=0).any(axis=1)
    if len(upper) != len(lower) or not mirrored.all():
        raise InputError(f"its complex {name} are not in conjugate pairs; give a real system")
    reals = np.sort(roots[is_real].real) + 0j
    pairs = [np.array([root, root.conjugate()]) for root in upper]
    return pairs + [reals[start : start + 2] for start in range(0, len(reals), 2)]


def _check_proper(zeros: int, poles: int) -> None:
    if zeros > poles:
        raise InputError(
            "it has more zeros than poles, so it would need the future; "
            "add a filter, such as one on a PID's derivative"
        )


def _balanced(system: StateSpace) -> StateSpace:
    """A companion form, with each state scaled by the size of the pole that it stands for."""
    if system.dt or not system.states:
        return system
    speeds = np.sort(np.abs(np.linalg.eigvals(system.a)))[::-1]
    speeds = np.where(speeds > 0, speeds, speeds[speeds > 0].min(initial=1.0))
    scale = np.ldexp(1.0, -np.cumsum(np.frexp(speeds)[1]))
    a, b = system.a * scale / scale[:, None], system.b / scale[:, None]
    return StateSpace(a, b, system.c * scale, system.d, system.dt)


def _largest(matrix: Array, axis: int, otherwise: Array) -> Array:
    first, second = (np.abs(m).max(axis=axis) for m in (matrix, otherwise))
    return np.where(first > 0, first, np.where(second > 0, second, 1.0))
