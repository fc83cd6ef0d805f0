"""The Newton system of the structured solver: least squares plus a barrier on the signals.

The system is a linear-quadratic control problem, so a Riccati recursion solves it in time linear in
the trial's length (C. V. Rao, S. J. Wright and J. B. Rawlings, "Application of interior-point
methods to model predictive control", 1998). Debiasing and norm-optimal ILC solve the same system
without a barrier term.
"""

from typing import NamedTuple

import numpy as np

from sparse_ilc.controller.learning.solvers.riccati.factorisation import factorise
from sparse_ilc.controller.learning.solvers.riccati.grouped import factorise_blocks, solve_blocks
from sparse_ilc.controller.learning.solvers.riccati.stages import Stages
from sparse_ilc.controller.learning.solvers.riccati.sweeps import sweep_back, sweep_forward
from sparse_ilc.controller.validation import Array, Mask

DAMPING = 1e-14  # fraction of an axis's squared gain; it keeps the recursion definite
ROUNDING = 16 * float(np.finfo(float).eps)
MAX_REFINEMENTS = 40
PROJECTION_PASSES = 3


class Barrier(NamedTuple):
    """A Hessian on the signals: `diagonal`, less radial · radialᵀ for each group of differences."""

    diagonal: Array
    radial: Array | None = None


class Newton:
    """Factorises ½‖A x‖² + ½ signalsᵀ · barrier · signals, with the `fixed` differences at zero.

    Without a barrier, its signals are only the differences. A barrier with a radial part allows no
    fixed differences, and only `step`.
    """

    def __init__(self, stages: Stages, fixed: Mask, barrier: Barrier | None = None) -> None:
        self._stages, self.fixed = stages, fixed
        self._diagonal, self._radial = barrier or Barrier(np.zeros(fixed.size))
        self.size = len(self._diagonal)  # of its signals
        self._damping = DAMPING * stages.axis_scale**2
        on_differences, on_outputs = stages.split(self._diagonal)
        hessian = np.where(fixed, np.inf, on_differences)
        hessian[0] += stages.ridge + self._damping
        self._dynamics, weights = stages.weighted_dynamics(on_outputs)
        if self._radial is None:
            self._gains = np.empty((*stages.ridge.shape, self._dynamics.outputs.shape[1] + 3))
            factorise(self._dynamics, weights, hessian, self._gains)
        else:
            self._gains = factorise_blocks(self._dynamics, weights, hessian, self._radial)

    def step(self, neg_gradient: Array, linear: Array, grid: Array | None = None) -> Array:
        """The minimiser after adding linearᵀsignals − neg_gradientᵀx, as signals."""
        stages = self._stages
        rhs, on_outputs = stages.split(-linear)
        rhs[0] += neg_gradient
        if on_outputs.size:
            rhs[0] += stages.predicted.transposed_times(on_outputs)
        if self._radial is None:
            grid = np.zeros(neg_gradient.shape[1]) if grid is None else grid
            free = sweep_back(self._dynamics, self._gains, rhs)
            differences = sweep_forward(self._dynamics, self._gains, free, stages.depth, grid)
        else:
            differences = solve_blocks(self._dynamics, self._gains, rhs)
        if not on_outputs.size:
            return differences.ravel()
        return np.append(differences, stages.predicted.times(differences[0]))

    def refined_step(self, nu: Array, linear: Array) -> tuple[Array, Array, Array]:
        """The command's step, and the residual and linear term after it, to full precision.

        Conjugate gradients on the true model remove the effects of the damping and of the
        realisation's error.
        """
        stages, barrier, command = self._stages, self._diagonal, self._stages.command
        total, direction, earlier = np.zeros(linear.shape), np.zeros(linear.shape), np.inf
        for _ in range(MAX_REFINEMENTS):
            step = self.step(stages.transposed_times(nu), linear)
            change = command(step)
            effect = stages.times(change)
            energy = float(effect @ effect + (barrier * step) @ step)
            decrement = energy + float(np.vdot(self._damping * change, change))
            if not decrement > 1e-25 * (nu @ nu):
                break
            length = np.linalg.norm(stages.axis_scale * change)
            if decrement < ROUNDING * length * np.linalg.norm(nu):
                # This step is mostly rounding in a direction without effect: do not amplify it.
                return command(total + step), nu - effect, linear + barrier * step
            direction, earlier = step + decrement / earlier * direction, decrement
            effect = stages.times(command(direction))
            curvature = effect @ effect + (barrier * direction) @ direction
            slope = effect @ nu - linear @ direction
            if not slope > decrement / 2:  # rounding dominates
                break
            move = slope / curvature
            total, nu = total + move * direction, nu - move * effect
            linear = linear + move * barrier * direction
        return command(total), nu, linear

    def project(self, wanted: Array) -> Array:
        """The command nearest to those signals, with fixed zeros and knots that sum exactly."""
        stages, signals = self._stages, np.zeros(wanted.shape)
        largest = np.abs(stages.split(wanted)[0]).max(axis=(0, 1))
        grid = 4 * np.spacing(largest) if stages.depth > 1 else None
        for _ in range(PROJECTION_PASSES):
            remaining = wanted - signals
            change = stages.command(remaining)
            neg_gradient = stages.transposed_times(stages.times(change)) + self._damping * change
            signals += self.step(neg_gradient, -self._diagonal * remaining, grid)
        return stages.command(signals) + 0.0
