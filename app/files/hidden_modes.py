"""Removing modes that no input reaches or no output shows.

A matrix of transfer functions repeats a rigid-body mode in each entry. No controller can move the
copies, so the loop would look unstable. Copies that decay do no harm, and stay.
"""

import numpy as np
from scipy.linalg import block_diag, schur, solve_sylvester

from sparse_ilc.controller.lti.state_space import StateSpace
from sparse_ilc.files.frequency import Complex
from sparse_ilc.files.raw import Array

_SLOW = 1e-4  # of the fastest pole: rounding moves a repeated pole almost this far
_NOTHING = 1e-8
_DUST = 1e-14  # left in place, it would split a double integrator's poles


def without_hidden_modes(system: StateSpace) -> StateSpace:
    """Unchanged, rather than with a response that differs."""
    system = transposed(_connected(transposed(_connected(system))))
    if not system.states:
        return system
    a = system.a - np.eye(system.states) * bool(system.dt)  # rest is then at 0 for both kinds
    fastest = float(np.abs(np.linalg.eigvals(a)).max()) or 1.0

    def lasts(real: float, imaginary: float) -> bool:
        growth = abs(1 + complex(real, imaginary)) - 1 if system.dt else real
        return growth > -_SLOW * fastest

    triangle, basis, count = schur(a, sort=lasts)
    if count < 2:
        return system
    slow, fast = triangle[:count, :count], triangle[count:, count:]
    b, c = basis.T @ system.b, system.c @ basis
    if len(fast):
        coupling = solve_sylvester(slow, -fast, -triangle[:count, count:])
        b[:count] -= coupling @ b[count:]
        c[:, count:] += c[:, :count] @ coupling
    lasting = StateSpace(slow, b[:count], c[:, :count], system.d, system.dt)
    kept = transposed(_reached(transposed(_reached(lasting))))
    smaller = StateSpace(
        block_diag(kept.a, fast) + np.eye(kept.states + len(fast)) * bool(system.dt),
        np.vstack([kept.b, b[count:]]),
        np.hstack([kept.c, c[:, count:]]),
        system.d,
        system.dt,
    )
    points = bool(system.dt) + fastest * (1 + 2j) * np.geomspace(1e-3, 1, 7)
    before, after = _transfer(system, points), _transfer(smaller, points)
    same = np.abs(after - before) <= 1e-6 * np.abs(before).max(axis=2, keepdims=True)
    return smaller if kept.states < count and same.all() else system


def transposed(system: StateSpace) -> StateSpace:
    return StateSpace(system.a.T, system.c.T, system.b.T, system.d.T, system.dt)


def _connected(system: StateSpace) -> StateSpace:
    """Without the states to which no chain of non-zero entries leads from an input."""
    kept, links = system.b.any(axis=1), system.a != 0
    while (more := links[:, kept].any(axis=1) & ~kept).any():
        kept |= more
    return StateSpace(
        system.a[kept][:, kept], system.b[kept], system.c[:, kept], system.d, system.dt
    )


def _reached(system: StateSpace) -> StateSpace:
    """On the span of B, A B, A² B, and so on."""
    basis = np.zeros((system.states, 0))
    block: Array = system.b / np.maximum(np.linalg.norm(system.b, axis=0), np.finfo(float).tiny)
    step = system.a / (np.linalg.norm(system.a) or 1.0)
    while block.size and basis.shape[1] < system.states:
        for _ in range(2):
            block = block - basis @ (basis.T @ block)
        directions, sizes, _ = np.linalg.svd(block, full_matrices=False)
        new = directions[:, sizes > _NOTHING]
        basis, block = np.hstack([basis, new]), step @ new
    a, b, c = basis.T @ system.a @ basis, basis.T @ system.b, system.c @ basis
    a[np.abs(a) < _DUST * np.linalg.norm(system.a)] = 0.0
    return StateSpace(a, b, c, system.d, system.dt)


def _transfer(system: StateSpace, points: Complex) -> Complex:
    identity = np.eye(system.states)
    return np.array([system.c @ np.linalg.solve(p * identity - system.a, system.b) for p in points])
