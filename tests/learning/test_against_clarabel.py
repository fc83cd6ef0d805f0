from dataclasses import replace

import numpy as np
import pytest

from sparse_ilc import InfeasibleError, Model
from sparse_ilc.controller.learning.methods import METHODS as SPECS
from sparse_ilc.plant_sim import wafer
from support.cases import (
    LIMITS,
    MORE,
    generator,
    grouped,
    penalty_matrix,
    random_case,
    seeds,
    with_limits,
)
from support.comparing import assert_debiased, assert_optimal, assert_within_limits
from support.oracle import Case, lift
from support.wafer import sensitivity, wafer_model

METHODS = [name for name, spec in SPECS.items() if spec.optimises and name != "basis"]
STRUCTURED = [name for name in METHODS if "riccati" in SPECS[name].solvers]
SPARSE_METHODS = METHODS[1:]
SHAPES = [(2, 2), (3, 2), (2, 3)]


def paths(methods):
    """Each method on each path that covers it."""
    pairs = [(m, "osqp") for m in methods] + [(m, "riccati") for m in methods if m in STRUCTURED]
    return pytest.mark.parametrize(("method", "solver"), pairs)


def assert_learns_optimally(random, case, f, e):
    learner, noise = case.learner(), 0.02 * np.abs(e).max()
    for _ in range(3):
        try:
            update = learner.update(f, e)
        except InfeasibleError:  # the noise can move a predicted signal out of reach
            assert case.optimum(f, e, 0) is None
            return
        assert_optimal(case, f, e, update)
        change = 1.1 * lift(case.h) @ (update.command - f).ravel()
        f, e = update.command, e - change.reshape(e.shape) + random.normal(0, noise, e.shape)


@seeds(5)
@paths(METHODS)
def test_first_and_warm_started_updates_are_optimal(method, solver, seed):
    random = generator("plain", method, seed)
    assert_learns_optimally(random, *random_case(random, method, None, solver))


@seeds(4)
@paths(METHODS)
def test_updates_within_limits_are_optimal(method, solver, seed):
    random = generator("limits", method, seed)
    case, f, e = random_case(random, method, SHAPES[seed % 3] if seed % 2 else None, solver)
    assert_learns_optimally(random, with_limits(random, case, f, e), f, e)


@seeds(2)
@paths(SPARSE_METHODS)
def test_grouped_axes_are_optimal_and_vanish_together(method, solver, seed):
    random = generator("groups", method, seed)
    case, f, e = random_case(random, method, SHAPES[seed % 3], solver)
    case = grouped(with_limits(random, case, f, e) if seed % 2 else case)
    assert_learns_optimally(random, case, f, e)
    if method in ("lasso", "fused") and not case.limits:
        update = case.learner().update(f, e)
        changes = (np.sign(case.d) @ update.command.ravel()).reshape(-1, case.group) != 0
        # The last samples may act through one input alone; the others then have no reason to move.
        assert (changes.any(axis=1) == changes.all(axis=1))[:-5].all()
        assert update.solver == {"osqp": "newton"}.get(solver, solver)


@seeds(4)
@paths(SPARSE_METHODS)
def test_debiasing_is_optimal_among_commands_of_the_same_structure(method, solver, seed):
    random = generator("debias", method, seed)
    case, f, e = random_case(random, method, SHAPES[seed % 3] if seed % 4 > 1 else None, solver)
    case = with_limits(random, case, f, e) if seed % 2 else case
    case = grouped(case) if seed % 8 in (2, 7) else case
    plain, debiased = (case.learner(debias=flag).update(f, e) for flag in (False, True))
    assert_debiased(case, f, e, plain.command, debiased)


@seeds(6)
@paths(["lasso", "elastic-net", "fused", "sparse-fused", "trend"])
def test_what_clarabel_leaves_tiny_is_exactly_zero(method, solver, seed):
    random = generator("zeros", method, seed)
    case, f, e = random_case(random, method, None, solver)
    case = with_limits(random, case, f, e, LIMITS[:2]) if seed % 2 else case
    update = case.learner().update(f, e)
    ours = np.abs(exact_terms(case, update.command))
    theirs = np.abs(exact_terms(case, case.optimum(f, e, update.lam).reshape(f.shape)))
    assert not ours[theirs < 1e-11 * ours.max()].any()
    assert not np.signbit(update.command[update.command == 0]).any()


def exact_terms(case, command):
    times = {"fused": [1], "sparse-fused": [1, 0], "trend": [case.options.get("order", 0) + 1]}
    rest = np.pad(command, ((4, 0), (0, 0)))
    return np.vstack([np.diff(rest, n, axis=0) for n in times.get(case.options["method"], [0])])


@seeds(3)
@paths(SPARSE_METHODS)
def test_the_constrained_form_has_the_least_penalty_within_its_bound(method, solver, seed):
    random = generator("tau", method, seed)
    case, f, e = random_case(random, method, SHAPES[0] if seed % 3 == 2 else None, solver)
    case = with_limits(random, case, f, e, LIMITS[:2]) if seed % 2 else case
    case = grouped(case) if seed % 3 == 2 else case
    tau = 1.01 * case.objective(f, e, 0, case.learner().update(f, e).command)
    update = case.learner(lam_relative=None, tau=tau).update(f, e)
    assert case.objective(f, e, 0, update.command) <= tau * (1 + 1e-12)
    assert_within_limits(case, f, e, update.command)
    theirs = case.terms(case.optimum(f, e, 1, tau=tau)).sum()
    nothing = (
        1e-9
        * case.terms(np.resize([1, -1, 0], f.size) * np.abs(e).max() / np.abs(case.h).max()).sum()
    )
    assert case.terms(update.command).sum() == pytest.approx(theirs, rel=1e-6, abs=nothing)
    assert update.objective == pytest.approx(theirs, rel=1e-6, abs=nothing)


WEIGHTS = {
    "adaptive": (1, lambda size: 1 / np.maximum(size, 1e-4)),
    "log": (4, lambda size: 1 / (1 + size)),
    "mcp": (4, lambda size: np.maximum(1 - size, 1e-4)),
}


@seeds(3)
@pytest.mark.parametrize("name", WEIGHTS)
@paths(["elastic-net", "fused", "sparse-fused", "wavelet"])
def test_reweighting_follows_the_same_rounds_solved_by_clarabel(method, solver, name, seed):
    random = generator("reweight", method, name, seed)
    case, f, e = random_case(random, method, SHAPES[0] if seed % 3 == 2 else (1, 1), solver)
    case = with_limits(random, case, f, e) if seed % 3 == 1 else case
    case = grouped(case) if seed % 3 == 2 else case
    case.options["lam_relative"] = 3e-3
    update = case.learner(reweight=name, reweight_scale=0.2).update(f, e)
    u, (rounds, weight) = case.optimum(f, e, update.lam), WEIGHTS[name]
    unit = 0.2 * case.terms(u).max()
    for _ in range(rounds):
        weighted = replace(
            case, d=np.repeat(weight(case.terms(u) / unit), case.group)[:, None] * case.d
        )
        u = weighted.optimum(f, e, update.lam)
    # The weights come from minimisers, which Clarabel finds to fewer digits than their objectives.
    assert update.objective == pytest.approx(weighted.objective(f, e, update.lam, u), rel=1e-4)
    debiased = case.learner(reweight=name, reweight_scale=0.2, debias=True).update(f, e)
    assert_debiased(case, f, e, update.command, debiased)


@pytest.mark.parametrize(
    ("solver", "limits"),
    [
        ("osqp", {}),
        ("osqp", {"command_limit": 330, "rate_limit": 80, "effort_limit": 380}),
        ("riccati", {}),
        ("riccati", {"command_limit": 330, "rate_limit": 80}),
        ("riccati", {"command_limit": 330, "rate_limit": 80, "effort_limit": 380}),
    ],
)
@pytest.mark.parametrize(
    ("method", "lam_relative"),
    [("lasso", 1e-3), ("fused", 1e-4), ("sparse-fused", 1e-3), ("trend", 1e-6)],
)
def test_the_wafer_stage_in_si_units_is_solved(method, lam_relative, solver, limits):
    if "effort_limit" in limits and method != "lasso" and MORE == 1:
        pytest.skip("takes seconds; set SPARSE_ILC_SEEDS=2")
    none = np.zeros((0, 400))
    case = Case(
        wafer_model(0.7).impulse_response(400),
        {"method": method, "lam_relative": lam_relative, "solver": solver},
        {"w_e": np.eye(400), "w_f": none, "w_df": none},
        penalty_matrix(method, 400, 1),
        limits={name: np.full((400, 1), 1.0 * value) for name, value in limits.items()},
        feedback=Model.from_state_space(*wafer.controller().matrices, 1e-3).impulse_response(400),
    )
    f, e = np.zeros((400, 1)), sensitivity() @ wafer.reference()
    update = case.learner().update(f, e)
    assert_optimal(case, f, e, update)
    assert max(case.usage(f, e, update.command).values(), default=1) == pytest.approx(1)
