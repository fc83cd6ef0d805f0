"""Damped least squares with a system's lifted matrix J, in time and memory linear in the trial.

    minimise ‖x‖² + ‖s‖²    subject to    J x + damping · s = b

Theory of operation. A segment of the trial has unknowns u, a state ξ at its start, and

    b = O ξ + D u,    next state = Φ ξ + R u + known.

With n states, an orthogonal change of the outputs leaves only n of them dependent on ξ. The others
fix a part of u at once. What remains of u acts on n outputs and n states, so all but 2n of its
directions are zero in the shortest solution. Two segments reduced in this way are joined and
reduced again, until one is left. The system is time-invariant, so equal segments share their
factors: there are about log N factorisations, each of the order of n. All transformations are
orthogonal, so J's condition number is never squared.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, matrix_balance, qr, schur, solve_triangular

from sparse_ilc.controller.lti.state_space import StateSpace
from sparse_ilc.controller.validation import Array

LEAF_OUTPUTS = 48  # shorter segments would save less arithmetic than their calls cost


class _Segment(NamedTuple):
    o: Array
    d: Array
    phi: Array
    r: Array

    def then(self, later: "_Segment") -> "_Segment":
        d = block_diag(self.d, later.d)
        d[len(self.d) :, : self.d.shape[1]] = later.o @ self.r
        o, r = np.vstack([self.o, later.o @ self.phi]), np.hstack([later.phi @ self.r, later.r])
        return _Segment(o, d, later.phi @ self.phi, r)


class _Node:
    """Reduces a segment that is a leaf, one part twice, or two parts.

    Each row of the arrays that `up` and `down` take belongs to one of the equal segments.
    """

    def __init__(self, whole: _Segment, parts: tuple["_Node", ...] = ()) -> None:
        self._parts, kept = parts, min(whole.o.shape)
        self.outputs: int = parts[0].outputs + parts[-1].outputs if parts else len(whole.o)
        self._rotation, o = qr(whole.o)
        d, fixed = self._rotation.T @ whole.d, len(whole.d) - kept
        directions, triangle = qr(d[kept:].T)
        effects = np.vstack([d[:kept], whole.r]) @ directions
        acting, rest = qr(effects[:, fixed:].T, mode="economic")
        self._triangle, self._effects = triangle[:fixed].copy(), effects[:, :fixed].T.copy()
        self._back = np.hstack([directions[:, :fixed], directions[:, fixed:] @ acting]).T
        self.reduced = _Segment(o[:kept].copy(), rest.T[:kept], whole.phi, rest.T[kept:])

    def up(self, b: Array, fixed: list[Array]) -> tuple[Array, Array]:
        """The reduced b and the known part of the next state. Appends the unknowns that b fixes."""
        known, kept = np.zeros((len(b), len(self.reduced.phi))), len(self.reduced.o)
        if self._parts:
            first, last = self._parts[0], self._parts[-1]
            if len(self._parts) == 1:
                halves, states = first.up(b.reshape(2 * len(b), -1), fixed)
                early, passed, late, known = halves[::2], states[::2], halves[1::2], states[1::2]
            else:
                early, passed = first.up(b[:, : first.outputs], fixed)
                late, known = last.up(b[:, first.outputs :], fixed)
            b = np.hstack([early, late - passed @ last.reduced.o.T])
            known = known + passed @ last.reduced.phi.T
        b = b @ self._rotation
        fixed.append(solve_triangular(self._triangle, b[:, kept:].T, "T", check_finite=False).T)
        effects = fixed[-1] @ self._effects
        return b[:, :kept] - effects[:, :kept], known + effects[:, kept:]

    def down(self, reduced: Array, fixed: list[Array]) -> Array:
        """All unknowns, from those of the reduced segment and those that `up` appended."""
        u: Array = np.hstack([fixed.pop(), reduced]) @ self._back
        if not self._parts:
            return u
        first, last = self._parts[0], self._parts[-1]
        width = first.reduced.d.shape[1]
        if len(self._parts) == 1:
            return first.down(u.reshape(2 * len(u), width), fixed).reshape(len(u), -1)
        late = last.down(u[:, width:], fixed)
        return np.hstack([first.down(u[:, :width], fixed), late])


class DampedInverse:
    def __init__(self, system: StateSpace, samples: int, damping: float) -> None:
        self._inputs, self._samples, self._damping = system.inputs, samples, damping
        a, b, c, d = system.matrices
        if system.states:  # powers of a triangle keep their digits; those of a companion do not
            a, (scale, _) = matrix_balance(a, permute=False, separate=True)
            a, basis = schur(a)
            b, c = basis.T @ (b / scale[:, None]), c * scale @ basis
        slack = damping * np.eye(len(d))
        sample = _Segment(c, np.hstack([d, slack]), a, np.pad(b, ((0, 0), (0, len(d)))))
        self._tree = _tree(sample, samples)
        d = self._tree.reduced.d  # the trial starts from rest, and its last state is free
        self._root = qr(d.T, mode="economic")

    def __call__(self, b: Array) -> tuple[Array, Array]:
        """x = Jᵀ (J Jᵀ + damping²)⁻¹ b, and the residual b − J x. `b` is `(samples, outputs)`."""
        fixed: list[Array] = []
        (left,), _ = self._tree.up(b.reshape(1, -1), fixed)
        directions, triangle = self._root
        top = directions @ solve_triangular(triangle, left, "T", check_finite=False)
        u = self._tree.down(top[None], fixed).reshape(self._samples, -1)
        return u[:, : self._inputs], self._damping * u[:, self._inputs :]


def _tree(sample: _Segment, samples: int) -> _Node:
    longest = max(max(LEAF_OUTPUTS, 2 * len(sample.phi)) // len(sample.o), 2)
    doublings = (samples // (longest + 1)).bit_length()
    length = samples >> doublings
    node = _Node(_repeated(sample, length))
    for _ in range(doublings):
        node = _Node(node.reduced.then(node.reduced), (node,))
    if rest := samples - (length << doublings):
        last = _tree(sample, rest)
        node = _Node(node.reduced.then(last.reduced), (node, last))
    return node


def _repeated(sample: _Segment, times: int) -> _Segment:
    if times == 1:
        return sample
    half = _repeated(sample, times // 2)
    return half.then(half).then(sample) if times % 2 else half.then(half)
