"""One ℓ1 update: scale, start with OSQP, finish exactly, certify."""

import numpy as np

from sparse_ilc.controller.learning.active_set import finish
from sparse_ilc.controller.learning.certificate import Certified, certify_penalised
from sparse_ilc.controller.learning.criterion import Criterion, Problem
from sparse_ilc.controller.learning.osqp_start import OsqpStart
from sparse_ilc.controller.learning.penalties.base import Penalty


class PenalisedSolver:
    """The solvers see A and b at unit size, so nothing they do depends on the user's units."""

    def __init__(self, criterion: Criterion, penalty: Penalty) -> None:
        self._penalty = penalty
        self._gain = float(criterion.column_norms.max())
        self._matrix = criterion.matrix / self._gain
        self._osqp = OsqpStart(self._matrix, penalty)
        self._last_optimum = np.zeros(self._matrix.shape[1])

    def solve(self, problem: Problem, lam: float) -> Certified:
        target = problem.target()
        size = float(np.linalg.norm(target)) or 1.0
        unit = size / self._gain  # of the command
        scaled_target, scaled_lam = target / size, lam / size / self._gain
        start = self._osqp.structure(scaled_target, scaled_lam, self._last_optimum / unit)
        x, dual = finish(self._matrix, scaled_target, self._penalty, scaled_lam, start)
        optimum = certify_penalised(problem, self._penalty, lam, unit * x, size * dual)
        self._last_optimum = optimum.x.copy()
        return optimum
