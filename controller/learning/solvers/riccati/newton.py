"""Least squares with a spring on each level, some of them rigid: the step of every solver here."""

import numpy as np

from sparse_ilc.controller.learning.solvers.riccati.factorisation import Dynamics, factorise
from sparse_ilc.controller.learning.solvers.riccati.simd import WIDTH
from sparse_ilc.controller.learning.solvers.riccati.stages import Stages
from sparse_ilc.controller.learning.solvers.riccati.sweeps import sweep_back, sweep_on
from sparse_ilc.controller.validation import Array, Mask

DAMPING = 1e-14  # share of an axis's squared gain: it keeps the recursion definite
ROUNDING = 16 * float(np.finfo(float).eps)
MAX_REFINEMENTS = 40
PLACING_PASSES = 3


def dynamics_of(stages: Stages) -> Dynamics:
    a, b, c, d = stages.realisation.system
    (seen, axes), used = d.shape, len(a)
    order = used + -(used + axes * stages.depth) % WIDTH
    states = order + axes * stages.depth
    transition = np.diag(1.0 * (np.arange(states) >= order))
    inputs, outputs = np.zeros((axes, states)), np.zeros((seen, states))
    transition[:used, :used], outputs[:, :used] = a, c
    inputs[:, :used] = (b * stages.axis_scale).T
    outputs[:, order :: stages.depth] = d * stages.axis_scale
    padded = np.pad(transition, ((1, 1), (0, 0)))
    bands = np.array([padded.diagonal(-below) for below in range(3)])
    banded = np.count_nonzero(bands) == np.count_nonzero(transition)
    return Dynamics(bands, np.zeros((0, 0)) if banded else transition, inputs, outputs)


class Newton:
    """Factorises ½‖A x‖² + ½ Σ springs · levels², over commands whose `held` levels are zero."""

    def __init__(self, stages: Stages, dynamics: Dynamics, held: Mask, springs: Array) -> None:
        self._stages, self._dynamics, self.held, self._springs = stages, dynamics, held, springs
        self._damping = DAMPING * stages.axis_scale**2
        stiffness = np.where(held, np.inf, springs)
        stiffness[0] += stages.ridge + self._damping
        self._gains = np.empty((*stages.ridge.shape, dynamics.outputs.shape[1] + 3))
        factorise(dynamics, stages.output_weights, stiffness, self._gains)

    def step(self, pull: Array, forces: Array, grid: Array | None = None) -> Array:
        """The levels under a pull on the command, and against forces on the levels."""
        net = -forces
        net[0] += pull
        grid = np.zeros(pull.shape[1]) if grid is None else grid
        free = sweep_back(self._dynamics, self._gains, net)
        return sweep_on(self._dynamics, self._gains, free, self._stages.depth, grid)

    def settle(self, nu: Array, forces: Array) -> tuple[Array, Array, Array]:
        """The step, and the residual and forces after it, to all of their own digits.

        Conjugate gradients on the true model undo the damping and the realisation's error.
        """
        stages, springs = self._stages, self._springs
        total, direction, earlier = np.zeros(forces.shape), np.zeros(forces.shape), np.inf
        for _ in range(MAX_REFINEMENTS):
            step = self.step(stages.pull(nu), forces)
            effect = stages.times(step[0])
            energy = float(effect @ effect + np.vdot(springs * step, step))
            decrement = energy + float(np.vdot(self._damping * step[0], step[0]))
            if not decrement > 1e-25 * (nu @ nu):
                break
            length = np.linalg.norm(stages.axis_scale * step[0])
            if decrement < ROUNDING * length * np.linalg.norm(nu):
                # Most of this step is rounding in a direction without effect: do not stretch it.
                return total + step, nu - effect, forces + springs * step
            direction, earlier = step + decrement / earlier * direction, decrement
            effect = stages.times(direction[0])
            curvature = effect @ effect + np.vdot(springs * direction, direction)
            slope = effect @ nu - np.vdot(forces, direction)
            if not slope > decrement / 2:  # rounding has taken over
                break
            move = slope / curvature
            total, nu = total + move * direction, nu - move * effect
            forces = forces + move * springs * direction
        return total, nu, forces

    def place(self, wanted: Array) -> Array:
        """The nearest command whose held levels are exactly zero, and whose knots sum exactly."""
        stages, levels = self._stages, np.zeros(wanted.shape)
        grid = 4 * np.spacing(np.abs(wanted).max(axis=(0, 1))) if stages.depth > 1 else None
        for _ in range(PLACING_PASSES):
            miss = wanted - levels
            pull = stages.pull(stages.times(miss[0])) + self._damping * miss[0]
            levels += self.step(pull, -self._springs * miss, grid)
        return np.asarray(levels[0] + 0.0)
