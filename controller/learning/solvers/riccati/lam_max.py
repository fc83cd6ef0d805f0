"""λ_max, the unit of `lam_relative`, with the values that the dense path gives it."""

import numpy as np
from scipy.linalg import solveh_banded

from sparse_ilc.controller.learning.solvers.riccati.duality import dual_norm, magnitudes
from sparse_ilc.controller.learning.solvers.riccati.problem import Problem
from sparse_ilc.controller.validation import Array


def lam_max(problem: Problem) -> float:
    stages = problem.stages
    correlation = stages.correlation(problem.previous, problem.error)
    weights = stages.penalty_weights
    if len(stages.penalised_orders) == 1:
        return dual_norm(stages, weights, correlation)
    if stages.is_grouped:
        return float(magnitudes(stages, _least_squares_split(correlation) / weights).max())
    return float((np.abs(correlation) / weights[0]).max())  # as for lasso


def _least_squares_split(correlation: Array) -> Array:
    """Multipliers u of the samples and jumps with Dᵀu = `correlation`.

    They are the shortest, once each row of D has unit length.
    """
    on_jumps = np.full(len(correlation), 0.5)
    on_jumps[0] = 1.0
    bands = np.array([-on_jumps, 1 + on_jumps + np.append(on_jumps[1:], 0.0)])
    on_samples = solveh_banded(bands[-len(correlation) :], correlation)
    return np.array([on_samples, on_jumps[:, None] * np.diff(on_samples, axis=0, prepend=0.0)])
