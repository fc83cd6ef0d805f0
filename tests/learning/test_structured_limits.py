"""Predicted limits and groups on the structured path, beyond the random cases."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.signal import lfilter

from sparse_ilc import InfeasibleError, Learner, Model
from sparse_ilc.controller.learning.solvers.riccati import short_trials
from sparse_ilc.controller.learning.solvers.riccati.duality import certify_penalised
from sparse_ilc.plant_sim import wafer
from support import adapting
from support.cases import generator, grouped, penalty_matrix, random_case, seeds, with_limits
from support.comparing import assert_debiased, assert_optimal
from support.oracle import Case
from support.random_stages import RandomStage
from support.wafer import sensitivity, wafer_model

SPARSE = ["lasso", "fused", "sparse-fused", "trend"]
CONTROLLER = Model.from_state_space(*wafer.controller().matrices, 1e-3)


def wafer_trial(samples, method, **limits):
    """The start of the reference move, whose controller has an integrator."""
    none, e = np.zeros((0, samples)), (sensitivity() @ wafer.reference())[:samples]
    case = Case(
        wafer_model(0.7).impulse_response(samples),
        {"method": method, "lam_relative": 1e-4, "solver": "riccati"},
        {"w_e": np.eye(samples), "w_f": none, "w_df": none},
        penalty_matrix(method, samples, 1),
        limits={name: np.full((samples, 1), size) for name, size in limits.items()},
        feedback=CONTROLLER.impulse_response(samples),
    )
    return case, 0 * e, e


def in_state_space(case, controller=CONTROLLER, **changes):
    options = case.options | case.limits | changes
    return Learner(wafer_model(0.7), len(case.h), controller=controller, **options)


@pytest.mark.parametrize("method", ["lasso", "sparse-fused"])
@pytest.mark.parametrize(
    "limits",
    [{"error_limit": 2e-6}, {"effort_limit": 290.0}, {"error_limit": 4e-5, "effort_limit": 400.0}],
    ids=" ".join,
)
def test_state_space_models_satisfy_predicted_limits_optimally(method, limits):
    case, f, e = wafer_trial(100, method, **limits)
    case.options["lam_relative"] = 1e-2
    plain, debiased = (in_state_space(case, debias=flag).update(f, e) for flag in (False, True))
    assert_optimal(case, f, e, plain)
    assert max(case.usage(f, e, plain.command).values()) == pytest.approx(1)
    assert_debiased(case, f, e, plain.command, debiased)


def test_a_controller_may_be_an_impulse_response_beside_a_state_space_model():
    case, f, e = wafer_trial(100, "fused", effort_limit=290.0)
    case.feedback[6:] = 0.0
    update = in_state_space(case, Model.from_impulse_response(case.feedback[:6], 1e-3)).update(f, e)
    assert_optimal(case, f, e, update)
    assert case.usage(f, e, update.command)["effort_limit"] == pytest.approx(1)


def least_factor(case, f, e):
    """By HiGHS."""
    rows, offsets = [], []
    for name, sizes in case.limits.items():
        matrix, offset = case.limited(name, f, e)
        rows.append(matrix / sizes)
        offsets.append(offset / sizes.ravel())
    matrix, offset = np.vstack(rows), np.concatenate(offsets)
    sides = np.column_stack([np.vstack([matrix, -matrix]), -np.ones(2 * len(matrix))])
    return linprog(np.eye(f.size + 1)[-1], sides, np.r_[-offset, offset], bounds=(None, None)).fun


@pytest.mark.parametrize(
    "limits",
    [
        {"command_limit": 200.0, "error_limit": 2e-6},
        {"rate_limit": 5.0, "error_limit": 1e-5},
        {"error_limit": 1e-5, "effort_limit": 250.0},
    ],
    ids=" ".join,
)
def test_conflicting_limits_are_named_with_the_factor_that_they_must_grow_by(limits):
    case, f, e = wafer_trial(100, "lasso", **limits)
    with pytest.raises(InfeasibleError) as raised:
        in_state_space(case, **{"rate_limit": 1e4} | limits).update(f, e)
    factor = float(re.search(r"factor of ([\d.]+),", str(raised.value))[1])
    assert raised.value.limits == tuple(limits)
    assert factor == pytest.approx(least_factor(case, f, e), rel=1e-3)
    wider = replace(case, limits={name: 1.002 * factor * v for name, v in case.limits.items()})
    assert_optimal(wider, f, e, in_state_space(wider).update(f, e))


@pytest.mark.parametrize("limit", [1e-8, 1e-11])
def test_a_limit_far_below_the_error_that_no_command_affects_is_named(limit):
    case, f, e = wafer_trial(400, "lasso", error_limit=limit)
    e[0] = 1e-6
    with pytest.raises(InfeasibleError, match=re.escape(f"factor of {1e-6 / limit:.4g},")):
        in_state_space(case).update(f, e)


@pytest.mark.parametrize("method", SPARSE)
@pytest.mark.parametrize("shape", [(1, 1), (3, 2)])
def test_a_relative_lam_on_groups_means_the_same_on_both_paths(method, shape):
    case, f, e = random_case(generator("lam", method), method, shape, "riccati")
    ours, dense = (grouped(case).learner(solver=name).update(f, e) for name in ("riccati", "osqp"))
    assert (ours.lam, ours.objective) == pytest.approx((dense.lam, dense.objective), rel=1e-6)


def problem_of(learner, f, e):
    backend = learner._engine._state.law._paths._first
    return backend, backend.after(f, e).problem


@seeds(2)
@pytest.mark.parametrize("method", SPARSE)
def test_no_multipliers_make_the_certificate_understate_the_excess(method, seed):
    random = generator("any duals", method, seed)
    case, f, e = random_case(random, method, (2, 2), "riccati")
    case = grouped(with_limits(random, case, f, e, ["error_limit", "effort_limit"]))
    learner = case.learner()
    best = learner.update(f, e)
    backend, problem = problem_of(learner, f, e)
    weights, point = best.lam * problem.stages.penalty_weights, backend.last_point
    for size in (1e-1, 1e-3, 1e-5):
        exact = best.command, point.nu, point.limit_multipliers, point.subgradient
        x, *duals = (each * (1 + size * random.normal(size=each.shape)) for each in exact)
        certificate = certify_penalised(problem, weights, x, *duals)
        assert certificate.objective == pytest.approx(case.objective(f, e, best.lam, x), rel=1e-9)
        assert certificate.objective - certificate.excess <= best.objective * (1 + 1e-9)


@seeds(3)
@pytest.mark.parametrize("method", SPARSE[:3])
def test_the_compiled_certificate_of_a_short_trial_equals_the_one_by_fft(method, seed):
    random = generator("short", method, seed)
    case, f, e = random_case(random, method, (1 + seed % 2, 1), "riccati")
    learner = case.learner()
    best = learner.update(f, e)
    _, problem = problem_of(learner, f, e)
    weights, lifted = best.lam * problem.stages.penalty_weights, problem.stages
    x = best.command * (1 + 0.01 * random.normal(size=f.shape))
    compiled = short_trials.certify(short_trials.lifted_of(lifted), weights, f, e, x[:, 0].copy())
    for ours, expected in zip(compiled, certify_penalised(problem, weights, x), strict=True):
        assert ours == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.long
def test_an_adaptive_law_satisfies_both_predicted_limits_on_the_structured_path():
    stage = RandomStage.of(2, 400)
    controller = Model.from_impulse_response(lfilter(*stage.controller, np.eye(400)[0]), 1e-3)
    quiet, peak = replace(stage, noise_std=stage.noise_std / 3), np.abs(stage.force).max()
    options = {"window": [0.13, 0.15], "error_limit": 6 * quiet.noise_std, "solver": "riccati"}
    options |= {"effort_limit": 0.9 * peak, "controller": controller}
    run = adapting.learn(quiet, stage.model("gain 0.7"), 7, **options)
    error = stage.error(command := run.command(7))
    assert run.updates[-1].solver == "riccati"
    assert np.abs(error[130:151]).max() < 9 * quiet.noise_std
    effort = np.abs(command + lfilter(*stage.controller, error)).max()
    assert effort == pytest.approx(0.9 * peak, rel=0.03)


@pytest.mark.parametrize(("rate", "solver"), [(1e3, "closed-form"), (20.0, "riccati")])
def test_gradient_clips_only_where_that_is_the_nearest_command(rate, solver):
    case, f, e = wafer_trial(100, "norm-optimal", command_limit=150.0, rate_limit=rate)
    wanted = Learner(wafer_model(0.7), 100, "gradient").update(f, e).command
    update = Learner(wafer_model(0.7), 100, "gradient", **case.limits).update(f, e)
    assert (update.solver, update.command.max()) == (solver, pytest.approx(150))
    assert_optimal(replace(case, h=np.eye(100, 1)[:, :, None]), f, wanted, update)
