"""The Newton system of the structured solver: least squares with a diagonal barrier Hessian.

The system is a linear-quadratic control problem, so a Riccati recursion solves it in time linear in
the trial's length (C. V. Rao, S. J. Wright and J. B. Rawlings, "Application of interior-point
methods to model predictive control", 1998). Debiasing and norm-optimal ILC solve the same system
without a barrier term.
"""

import numpy as np

from sparse_ilc.controller.learning.solvers.riccati.factorisation import Dynamics, factorise
from sparse_ilc.controller.learning.solvers.riccati.stages import Stages
from sparse_ilc.controller.learning.solvers.riccati.sweeps import sweep_back, sweep_forward
from sparse_ilc.controller.validation import Array, Mask

DAMPING = 1e-14  # fraction of an axis's squared gain; it keeps the recursion definite
ROUNDING = 16 * float(np.finfo(float).eps)
MAX_REFINEMENTS = 40
PROJECTION_PASSES = 3


def dynamics_of(stages: Stages) -> Dynamics:
    a, b, c, d = stages.realisation.system.matrices
    (observed, axes), order = d.shape, len(a)
    states = order + axes * stages.depth
    transition = np.eye(states)
    inputs, outputs = np.zeros((axes, states)), np.zeros((observed, states))
    transition[:order, :order], outputs[:, :order] = a, c
    inputs[:, :order] = (b * stages.axis_scale).T
    outputs[:, order :: stages.depth] = d * stages.axis_scale
    padded = np.pad(transition, ((1, 1), (0, 0)))
    bands = np.array([padded.diagonal(-below) for below in range(3)])
    banded = np.count_nonzero(bands) == np.count_nonzero(transition)
    return Dynamics(bands, np.zeros((0, 0)) if banded else transition, inputs, outputs)


class Newton:
    """Factorises ½‖A x‖² + ½ Σ barrier_hessian · differences², with the `fixed` ones at zero."""

    def __init__(
        self, stages: Stages, dynamics: Dynamics, fixed: Mask, barrier_hessian: Array
    ) -> None:
        self._stages, self._dynamics, self.fixed = stages, dynamics, fixed
        self._barrier_hessian = barrier_hessian
        self._damping = DAMPING * stages.axis_scale**2
        hessian = np.where(fixed, np.inf, barrier_hessian)
        hessian[0] += stages.ridge + self._damping
        self._gains = np.empty((*stages.ridge.shape, dynamics.outputs.shape[1] + 3))
        factorise(dynamics, stages.output_weights, hessian, self._gains)

    def step(self, neg_gradient: Array, linear: Array, grid: Array | None = None) -> Array:
        """The minimiser after adding Σ linear · differences − neg_gradientᵀx, as differences."""
        rhs = -linear
        rhs[0] += neg_gradient
        grid = np.zeros(neg_gradient.shape[1]) if grid is None else grid
        free = sweep_back(self._dynamics, self._gains, rhs)
        return sweep_forward(self._dynamics, self._gains, free, self._stages.depth, grid)

    def refined_step(self, nu: Array, linear: Array) -> tuple[Array, Array, Array]:
        """The step, and the residual and linear term after it, to full relative precision.

        Conjugate gradients on the true model remove the effects of the damping and of the
        realisation's error.
        """
        stages, barrier_hessian = self._stages, self._barrier_hessian
        total, direction, earlier = np.zeros(linear.shape), np.zeros(linear.shape), np.inf
        for _ in range(MAX_REFINEMENTS):
            step = self.step(stages.transposed_times(nu), linear)
            effect = stages.times(step[0])
            energy = float(effect @ effect + np.vdot(barrier_hessian * step, step))
            decrement = energy + float(np.vdot(self._damping * step[0], step[0]))
            if not decrement > 1e-25 * (nu @ nu):
                break
            length = np.linalg.norm(stages.axis_scale * step[0])
            if decrement < ROUNDING * length * np.linalg.norm(nu):
                # This step is mostly rounding in a direction without effect: do not amplify it.
                return total + step, nu - effect, linear + barrier_hessian * step
            direction, earlier = step + decrement / earlier * direction, decrement
            effect = stages.times(direction[0])
            curvature = effect @ effect + np.vdot(barrier_hessian * direction, direction)
            slope = effect @ nu - np.vdot(linear, direction)
            if not slope > decrement / 2:  # rounding dominates
                break
            move = slope / curvature
            total, nu = total + move * direction, nu - move * effect
            linear = linear + move * barrier_hessian * direction
        return total, nu, linear

    def project(self, wanted: Array) -> Array:
        """The nearest command whose fixed differences are zero and whose knots sum exactly."""
        stages, differences = self._stages, np.zeros(wanted.shape)
        grid = 4 * np.spacing(np.abs(wanted).max(axis=(0, 1))) if stages.depth > 1 else None
        for _ in range(PROJECTION_PASSES):
            remaining = wanted - differences
            neg_gradient = stages.transposed_times(stages.times(remaining[0]))
            neg_gradient += self._damping * remaining[0]
            differences += self.step(neg_gradient, -self._barrier_hessian * remaining, grid)
        return np.asarray(differences[0] + 0.0)
