"""Turns interior points into certified commands that have exact zeros and satisfy the limits.

An interior point has no exact zeros. Near convergence, each iterate is therefore projected onto the
support that the method predicts, and the result is certified. The best certificate is kept.
"""

from collections.abc import Callable

import numpy as np

from sparse_ilc.controller.learning.limits import FIRST_MARGIN, LAST_MARGIN
from sparse_ilc.controller.learning.solvers.riccati.duality import (
    Certificate,
    certify_penalised,
    certify_unpenalised,
)
from sparse_ilc.controller.learning.solvers.riccati.interior_point import InteriorPoint
from sparse_ilc.controller.learning.solvers.riccati.newton import Barrier, Newton
from sparse_ilc.controller.learning.solvers.riccati.problem import Problem
from sparse_ilc.controller.validation import Array, Mask

MAX_ITERATIONS = 150
FINISH_BELOW = 1e-9  # below this estimated gap, each iterate is projected and certified
SUFFICIENT_GAP = 1e-8  # a certified gap at which to stop
ATTEMPTS = 6


def minimise_penalised(
    problem: Problem, weights: Array, point: InteriorPoint, *, centred: bool
) -> Certificate:
    """With `centred`, the command itself is as accurate as its objective."""

    def finish() -> Certificate | None:
        if centred:
            point.recentre()
        metric = Barrier(point.barrier().diagonal)
        newton = Newton(problem.stages, _consistent_zeros(point.zeros()), metric)
        if (x := _feasible_projection(problem, newton, point.signals)) is None:
            return None
        duals = point.nu, point.limit_multipliers, point.subgradient
        return certify_penalised(problem, weights, x, *duals)

    return _best(point, finish)


def minimise_unpenalised(problem: Problem, newton: Newton, start: Array) -> Certificate:
    """`newton` has no barrier term. In a direction without effect, x stays near `start`."""
    stages, fixed, x = problem.stages, newton.fixed, start
    for _ in range(2):  # the second pass removes the rounding of the first
        step, nu, _ = newton.refined_step(problem.residual(x), np.zeros(newton.size))
        x = x + step
    if stages.depth > 1 and fixed.any():
        x = newton.project(stages.differences(x).ravel())
    if not problem.overshoot(x):
        return certify_unpenalised(problem, fixed, x + 0.0, nu)
    point = InteriorPoint(problem, np.zeros(fixed.shape), fixed)

    def finish() -> Certificate | None:
        newton = Newton(stages, fixed, point.barrier())
        _, nu, multipliers = newton.refined_step(point.nu, point.limit_multipliers)
        x = _feasible_projection(problem, newton, point.signals)
        return None if x is None else certify_unpenalised(problem, fixed, x, nu, multipliers)

    return _best(point, finish)


def _consistent_zeros(zeros: Mask) -> Mask:
    """A constant segment that has one zero sample, or that starts from rest, is zero throughout."""
    if len(zeros) == 2:
        for on_command, flat in zeros.transpose(2, 0, 1):
            segment = np.cumsum(~flat)
            on_command[:] = (np.bincount(segment, on_command) > 0)[segment] | (segment == 0)
    return zeros


def _best(point: InteriorPoint, finish: Callable[[], Certificate | None]) -> Certificate:
    """A numerical breakdown need not raise here, because the certificate rejects its result."""
    best, attempts = Certificate(0 * point.differences, 0.0, np.inf), ATTEMPTS
    with np.errstate(all="ignore"):
        for remaining in reversed(range(MAX_ITERATIONS)):
            point.advance()
            if point.gap > FINISH_BELOW and remaining:
                continue
            certificate, attempts = finish(), attempts - 1
            best = certificate if certificate and certificate.excess < best.excess else best
            if not attempts or best.excess <= SUFFICIENT_GAP * best.objective:
                break
    return best


def _feasible_projection(problem: Problem, newton: Newton, signals: Array) -> Array | None:
    """The limits are symmetric, so signals that exceed one by rounding are just scaled down."""
    stages = problem.stages
    offsets = problem.signals(np.zeros(stages.ridge.shape))
    signals = np.clip(signals, -stages.sizes, stages.sizes)
    margin = FIRST_MARGIN if stages.has_limits else 0.0
    while margin <= LAST_MARGIN:
        x = newton.project((1 - margin) * signals - offsets)
        if not (overshoot := problem.overshoot(x)):
            return x
        margin = 4 * (margin + overshoot)
    return None
