"""The certificate of `certificate.py`, in time linear in the trial's length.

It uses the model's own impulse response and the finished command. Any ν and any forces of the
limits give a true bound, so it trusts neither a solver nor the realisation.
"""

import math
from typing import NamedTuple

import numpy as np

from sparse_ilc.controller.learning.certificate import STATIONARY
from sparse_ilc.controller.learning.criterion import half_square
from sparse_ilc.controller.learning.solvers.riccati.jit import compiled
from sparse_ilc.controller.learning.solvers.riccati.stages import Problem, Stages
from sparse_ilc.controller.validation import Array, Mask


class Certificate(NamedTuple):
    """A command's objective lies at most `excess` above the optimum."""

    levels: Array
    objective: float
    excess: float
    charge: float = 0.0


def judge_penalised(
    problem: Problem, prices: Array, x: Array, nu: Array | None = None, forces: Array | None = None
) -> Certificate:
    """Without `nu`, the command's own residual serves."""
    stages = problem.stages
    levels, residual = stages.levels(x), problem.residual(x)
    nu = residual if nu is None else nu
    pull, slack = _net_pull(stages, levels, nu, forces)
    charge = float(np.vdot(prices, np.abs(levels)))
    shrink = 1 / max(dual_norm(stages, prices, pull), 1.0)
    excess = half_square(residual - shrink * nu) + charge + shrink * slack
    return Certificate(levels, half_square(residual) + charge, excess, charge)


def judge_unpenalised(
    problem: Problem, held: Mask, x: Array, nu: Array, forces: Array
) -> Certificate:
    """Among the commands whose `held` levels are zero."""
    stages = problem.stages
    levels, residual = stages.levels(x), problem.residual(x)
    pull, slack = _net_pull(stages, levels, nu, forces)
    size = np.linalg.norm(nu) + np.linalg.norm(forces / stages.axis_scale)
    stationary = all(
        _free_pull(pull[:, axis], held[:, :, axis]) <= STATIONARY * scale * size
        for axis, scale in enumerate(stages.axis_scale)
    )
    cost = half_square(residual)
    return Certificate(
        levels, cost, half_square(residual - nu) + abs(slack) if stationary else cost
    )


def dual_norm(stages: Stages, prices: Array, pull: Array) -> float:
    """The largest pullᵀx for a command x that is charged 1."""
    if len(stages.charged) > 1:
        return _strongest_pulse(np.ascontiguousarray(pull), prices)
    (level,) = stages.charged
    return float((np.abs(_summed_back(pull, level)) / prices[level]).max())


def _net_pull(
    stages: Stages, levels: Array, nu: Array, forces: Array | None
) -> tuple[Array, float]:
    """Aᵀν − Gᵀμ, and Σ |μ| · (room to its limit) − xᵀ(that pull)."""
    pull, slack = stages.pull(nu), 0.0
    if forces is not None and stages.has_limits:
        on_command, on_rate = forces = np.where(np.isfinite(stages.limits[:2]), forces[:2], 0.0)
        pull = pull - on_command + np.diff(on_rate, axis=0, append=0.0)
        tight = forces != 0
        room = stages.limits[:2][tight] - (np.sign(forces) * levels[:2])[tight]
        slack = float(np.abs(forces[tight]) @ room)
    return pull, slack - float(np.vdot(pull, levels[0]))


def _summed_back(pull: Array, times: int) -> Array:
    for _ in range(times):
        pull = np.cumsum(pull[::-1], axis=0)[::-1]
    return pull


def _free_pull(pull: Array, held: Mask) -> float:
    """The strongest pull on a B-spline of about unit length between the free knots of one axis.

    They span the commands on offer. Divided differences of the pulls on the knots give theirs.
    """
    depth, samples = len(held) - 1, len(pull)
    free = np.flatnonzero(~held[-1])
    knots = np.append(free, samples + np.arange(depth))
    pulls = np.pad(_summed_back(pull, depth), (0, depth))[knots]
    for order in range(1, depth + 1):
        spans = knots[order:] - knots[:-order]
        pulls = np.diff(pulls) / spans
    pulls *= math.factorial(depth - 1) * np.sqrt(depth * spans)
    return float(np.abs(pulls[~held[0, free]]).max(initial=0.0))


@compiled
def _strongest_pulse(pull: Array, prices: Array) -> float:
    """Dinkelbach's iteration, as in `norms/pulses.py`. It begins at 1, as no less matters."""
    samples, axes = pull.shape
    ratio = 1.0
    while True:
        best, found = 0.0, ratio
        for axis in range(axes):
            for sign in (1.0, -1.0):
                gain, cost = -np.inf, 0.0  # of the best pulse that is open
                for k in range(samples):
                    if gain < ratio * (cost - prices[1, k, axis]):
                        gain, cost = 0.0, prices[1, k, axis]
                    gain, cost = gain + sign * pull[k, axis], cost + prices[0, k, axis]
                    closed = cost + (prices[1, k + 1, axis] if k + 1 < samples else 0.0)
                    if gain - ratio * closed > best:
                        best, found = gain - ratio * closed, gain / closed
        if not found > ratio:
            return ratio
        ratio = found
