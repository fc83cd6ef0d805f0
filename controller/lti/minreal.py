"""Removing uncontrollable and unobservable modes that do not decay.

A transfer matrix repeats a rigid-body mode in each entry. No controller can move the copies, so the
closed loop would appear unstable. Unlike MATLAB's `minreal`, this one keeps copies that decay,
because they do no harm and removing them would cost accuracy.

States that are structurally disconnected go first. An ordered Schur form and a Sylvester equation
then separate the slow and unstable modes from the rest, and only those are projected onto their
controllable and observable subspaces. The result is used only if its response is unchanged.
"""

import numpy as np
from scipy.linalg import block_diag, schur, solve_sylvester

from sparse_ilc.controller.lti.state_space import StateSpace, dual, select_states
from sparse_ilc.controller.validation import Array, Complex

_SLOW = 1e-4  # relative to the fastest pole: rounding moves a repeated pole almost this far
_RANK_TOLERANCE = 1e-8
_ROUND_OFF = 1e-14  # relative entries below this would split a double integrator's poles


def minreal(system: StateSpace) -> StateSpace:
    """A realisation of the same system without hidden slow or unstable modes."""
    system = dual(_connected_part(dual(_connected_part(system))))
    if not system.states:
        return system
    a = system.a - np.eye(system.states) * bool(system.dt)  # moves z = 1 to 0
    fastest = float(np.abs(np.linalg.eigvals(a)).max()) or 1.0
    if system.dt and fastest < _SLOW:  # every pole is at z = 1, and `fastest` is rounding error
        fastest = 1.0

    def is_slow(real: float, imaginary: float) -> bool:
        growth = abs(1 + complex(real, imaginary)) - 1 if system.dt else real
        return growth > -_SLOW * fastest

    triangle, basis, count = schur(a, sort=is_slow)
    if count < 2:
        return system
    slow, fast = triangle[:count, :count], triangle[count:, count:]
    b, c = basis.T @ system.b, system.c @ basis
    if len(fast):
        coupling = solve_sylvester(slow, -fast, -triangle[:count, count:])
        b[:count] -= coupling @ b[count:]
        c[:, count:] += c[:, :count] @ coupling
    slow_part = StateSpace(slow, b[:count], c[:, :count], system.d, system.dt)
    kept = dual(_controllable_part(dual(_controllable_part(slow_part))))
    smaller = StateSpace(
        block_diag(kept.a, fast) + np.eye(kept.states + len(fast)) * bool(system.dt),
        np.vstack([kept.b, b[count:]]),
        np.hstack([kept.c, c[:, count:]]),
        system.d,
        system.dt,
    )
    points = bool(system.dt) + fastest * (1 + 2j) * np.geomspace(1e-3, 1, 7)
    before, after = _response(system, points), _response(smaller, points)
    same = np.abs(after - before) <= 1e-6 * np.abs(before).max(axis=2, keepdims=True)
    return smaller if kept.states < count and same.all() else system


def _connected_part(system: StateSpace) -> StateSpace:
    """Keeps the states that an input reaches through non-zero entries of B and A."""
    kept, links = system.b.any(axis=1), system.a != 0
    while (more := links[:, kept].any(axis=1) & ~kept).any():
        kept |= more
    return select_states(system, np.flatnonzero(kept))


def _controllable_part(system: StateSpace) -> StateSpace:
    """The projection onto the span of B, A B, A² B, and so on."""
    basis = np.zeros((system.states, 0))
    block: Array = system.b / np.maximum(np.linalg.norm(system.b, axis=0), np.finfo(float).tiny)
    step = system.a / (np.linalg.norm(system.a) or 1.0)
    while block.size and basis.shape[1] < system.states:
        for _ in range(2):
            block = block - basis @ (basis.T @ block)
        directions, sizes, _ = np.linalg.svd(block, full_matrices=False)
        new = directions[:, sizes > _RANK_TOLERANCE]
        basis, block = np.hstack([basis, new]), step @ new
    a, b, c = basis.T @ system.a @ basis, basis.T @ system.b, system.c @ basis
    a[np.abs(a) < _ROUND_OFF * np.linalg.norm(system.a)] = 0.0
    return StateSpace(a, b, c, system.d, system.dt)


def _response(system: StateSpace, points: Complex) -> Complex:
    identity = np.eye(system.states)
    return np.array([system.c @ np.linalg.solve(p * identity - system.a, system.b) for p in points])
