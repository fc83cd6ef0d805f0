"""The dense path's steps, each on its own: OSQP with the limits, Newton's method, the fallback."""

import numpy as np
import osqp
import pytest

from sparse_ilc import Learner, Model
from sparse_ilc.controller.learning.norms.blocks import block_columns
from sparse_ilc.controller.learning.norms.l1 import L1
from sparse_ilc.controller.learning.norms.pulses import Pulses
from sparse_ilc.controller.learning.solvers.dense import (
    least_distance,
    newton,
    osqp_start,
    penalised,
    support,
)
from sparse_ilc.controller.learning.solvers.dense.augmented_lagrangian import Constraints
from sparse_ilc.controller.learning.solvers.dense.least_squares import PseudoInverse
from sparse_ilc.controller.learning.solvers.dense.limit_terms import LimitTerms
from sparse_ilc.plant_sim import wafer
from support.cases import LIMITS, generator, penalty_matrix, random_case, seeds, with_limits
from support.comparing import assert_debiased, assert_optimal
from support.oracle import Case
from support.wafer import sensitivity, wafer_model

N = 32
METHODS = ["norm-optimal", "lasso", "fused", "sparse-fused", "trend", "generalised-lasso"]


def limited_case(method, name):
    """A well-conditioned problem whose limit is 30 % below what the free optimum reaches."""
    h, none = 0.5 ** np.arange(N)[:, None, None], np.zeros((0, N))
    options = {"method": method, "lam_relative": 0.03, "solver": "osqp"}
    weights = {"w_e": np.eye(N), "w_f": none, "w_df": none}
    case = Case(h, options, weights, penalty_matrix(method, N, 1), feedback=0.3 * h)
    f, e = np.zeros((N, 1)), generator("qp", method, name).normal(size=(N, 1))
    matrix, offset = case.limited(name, f, e)
    free = case.learner().update(f, e).command.ravel()
    case.limits = {name: np.full((N, 1), 0.7 * np.abs(matrix @ free + offset).max())}
    return case, f, e


@pytest.mark.parametrize("name", LIMITS)
@pytest.mark.parametrize("method", ["lasso", "sparse-fused"])
def test_osqp_alone_finds_the_limited_optimum_and_its_multipliers(method, name, monkeypatch):
    case, f, e = limited_case(method, name)
    rows, starts, ends = [], [], []
    setup, finish, certify = osqp.OSQP.setup, penalised.Newton, penalised.PenalisedSolver._certified
    monkeypatch.setattr(osqp_start, "ITERATIONS", 5000)
    monkeypatch.setattr(osqp.OSQP, "setup", lambda s, **k: (rows.append(k["A"]), setup(s, **k)))
    monkeypatch.setattr(penalised, "Newton", lambda *a: (starts.append(a[-2:]), finish(*a))[1])
    monkeypatch.setattr(
        penalised.PenalisedSolver, "_certified", lambda *a: (ends.append(a[-1]), certify(*a))[1]
    )
    update = case.learner().update(f, e)
    ours, theirs = rows[0].toarray()[-N:, :N], case.limited(name, f, e)[0]
    assert ours / ours.diagonal()[:, None] == pytest.approx(theirs / theirs.diagonal()[:, None])
    x, multipliers = starts[0]
    assert x == pytest.approx(case.optimum(f, e, update.lam), abs=1e-4)
    assert case.usage(f, e, x)[name] == pytest.approx(1, abs=1e-4)
    assert multipliers == pytest.approx(ends[0].multipliers, abs=1e-3)
    assert np.array_equal(np.sign(multipliers), np.sign(ends[0].multipliers))


@pytest.mark.parametrize(
    ("name", "size"), [*zip(LIMITS, [280, 35, 3e-6, 290], strict=True)], ids=LIMITS
)
@pytest.mark.parametrize("method", ["norm-optimal", "fused"])
def test_newtons_method_needs_no_fallback_on_the_reference_stage(method, name, size, monkeypatch):
    for module in (penalised, support):
        monkeypatch.delattr(module, "minimise")
    options = {"w_df": 1e-7} if method == "norm-optimal" else {"lam_relative": 1e-4, "debias": True}
    controller = Model.from_state_space(*wafer.controller().matrices, 1e-3)
    options |= {name: size, "controller": controller, "solver": "osqp"}
    learner = Learner(wafer_model(0.7), 400, method, **options)
    update = learner.update(np.zeros(400), sensitivity() @ wafer.reference())
    assert update.solver != "closed-form"
    assert update.gap <= 1e-8


@seeds(1)
@pytest.mark.parametrize("method", METHODS)
def test_the_active_set_method_finishes_what_newtons_method_leaves(method, seed, monkeypatch):
    monkeypatch.setattr(newton, "STEPS_PER_UNKNOWN", 0)
    monkeypatch.setattr(least_distance, "MAX_STEPS", 0)
    random = generator("fallback", method, seed)
    case, f, e = random_case(random, method)
    case = with_limits(random, case, f, e)
    update = case.learner().update(f, e)
    assert_optimal(case, f, e, update)
    if method != "norm-optimal":
        assert_debiased(case, f, e, update.command, case.learner(debias=True).update(f, e))


def test_a_wrong_result_of_newtons_method_is_caught_and_solved_again(monkeypatch):
    case, f, e = limited_case("lasso", "command_limit")
    solve, refit = newton.Newton.solve, least_distance.LeastDistance.solve

    def spoilt(optimum):
        return optimum._replace(v=0.9 * optimum.v)

    monkeypatch.setattr(newton.Newton, "solve", lambda self: (spoilt(solve(self)[0]), True))
    monkeypatch.setattr(least_distance.LeastDistance, "solve", lambda *a: spoilt(refit(*a)))
    update = case.learner().update(f, e)
    assert_optimal(case, f, e, update)
    assert_debiased(case, f, e, update.command, case.learner(debias=True).update(f, e))


@seeds(4)
@pytest.mark.parametrize(("kind", "terms"), [(L1, 20), (Pulses, 40)])
def test_violating_blocks_are_found_exactly_when_the_dual_norm_says_so(kind, terms, seed):
    random = np.random.default_rng(seed)
    norm, neg_gradient = kind(random.uniform(0.1, 2, (terms, 2))), random.normal(size=40)
    largest = norm.dual(neg_gradient)
    assert not norm.violating(neg_gradient, 1.000001 * largest)
    for ratio in (0.999999 * largest, 0.3 * largest):
        blocks = norm.violating(neg_gradient, ratio)
        costs = np.array([norm.cost(block) for block in blocks])
        assert blocks
        assert (block_columns(neg_gradient[None], blocks) > ratio * costs).all()


@seeds(4)
def test_the_line_search_finds_the_minimum_across_the_limits_kinks(seed):
    random = np.random.default_rng(seed)
    upper, change = random.uniform(-0.1, 1, 30), random.normal(size=30)
    limits = LimitTerms(Constraints(np.eye(30), upper - 1, upper, None), *np.zeros((2, 30)), 1.0)
    limits.advance(0 * change, 0.0, 0.0, 1.0)  # the first step has no line search
    lengths = np.linspace(0, 1, 10_001)
    values = np.outer(lengths, change)
    terms = limits.rho / 2 * ((values - values.clip(upper - 1, upper)) ** 2).sum(axis=1)
    descent = 40 - limits.multipliers @ change
    curvature = 5 + limits.rho * (change[limits.active] ** 2).sum()
    length, same_limits = limits.advance(change, descent, curvature, 1.0)
    best = lengths[np.argmin(2.5 * lengths**2 - 40 * lengths + terms)]
    assert (length, same_limits) == (pytest.approx(best, abs=1e-4), False)


@pytest.mark.parametrize("smallest_gain", [1e-1, 1e-7, 0])
def test_least_squares_is_accurate_with_either_factorisation(smallest_gain):
    random = np.random.default_rng(0)
    left, right = (np.linalg.qr(random.normal(size=(rows, 8)))[0] for rows in (20, 8))
    matrix, residual = left * np.linspace(1, smallest_gain, 8) @ right, random.normal(size=20)
    inverse = PseudoInverse(matrix, np.ones(8))
    assert inverse.has_full_rank == bool(smallest_gain)
    assert inverse.step(residual) == pytest.approx(np.linalg.pinv(matrix, 1e-12) @ residual)
    assert inverse.reachable.T @ residual == pytest.approx(inverse.coordinates(residual))
