import numpy as np
import pytest

from sparse_ilc import Learner, Model
from sparse_ilc.controller.learning.methods import METHODS
from sparse_ilc.plant_sim import wafer
from support.oracle import Case, lift, penalty_matrix, random_case
from support.wafer import sensitivity, wafer_model

SPARSE_METHODS = [method for method in METHODS if method != "norm-optimal"]


def learner_for(case, **options):
    return Learner(
        Model.from_impulse_response(case.h, 1e-3), len(case.h), **case.options, **options
    )


def assert_optimal(case, f, e, update):
    ours = case.objective(f, e, update.lam, update.command)
    theirs = case.objective(f, e, update.lam, case.optimum(f, e, update.lam))
    assert ours == pytest.approx(theirs, rel=1e-6, abs=0)
    assert update.objective == pytest.approx(ours, rel=1e-9, abs=0)
    assert (ours - theirs) / theirs - 1e-11 <= update.gap <= 1e-6


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.parametrize("method", METHODS)
def test_first_and_warm_started_updates_are_optimal(method, seed):
    random = np.random.default_rng([seed, METHODS.index(method)])
    case, f, e = random_case(random, method)
    learner, noise = learner_for(case), 0.1 * np.abs(e).max()
    for _ in range(3):
        update = learner.update(f, e)
        assert_optimal(case, f, e, update)
        change = 1.2 * lift(case.h) @ (update.command - f).ravel()
        f, e = update.command, e - change.reshape(e.shape) + random.normal(0, noise, e.shape)


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("method", SPARSE_METHODS)
def test_debiasing_is_optimal_among_commands_of_the_same_structure(method, seed):
    case, f, e = random_case(np.random.default_rng([seed, 99]), method)
    plain = learner_for(case).update(f, e).command
    update = learner_for(case, debias=True).update(f, e)
    held = case.d[np.sign(case.d) @ plain.ravel() == 0]
    assert not (np.sign(held) @ update.command.ravel()).any()
    ours = case.objective(f, e, 0, update.command)
    theirs = case.objective(f, e, 0, case.optimum(f, e, 0, np.sign(held)))
    # A refit with as many values as samples leaves nothing, so there is no relative gap.
    nothing = 1e-14 * case.objective(f, e, 0, 0 * f)
    assert ours == pytest.approx(theirs, rel=1e-6, abs=nothing)
    assert update.objective == pytest.approx(ours, rel=1e-9, abs=nothing)


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("method", SPARSE_METHODS)
def test_what_clarabel_leaves_tiny_is_exactly_zero(method, seed):
    case, f, e = random_case(np.random.default_rng([seed, 7]), method)
    update = learner_for(case).update(f, e)
    ours = np.sign(case.d) @ update.command.ravel()
    theirs = np.abs(np.sign(case.d) @ case.optimum(f, e, update.lam))
    assert not ours[theirs < 1e-9 * np.abs(ours).max()].any()
    assert not np.signbit(update.command[update.command == 0]).any()


@pytest.mark.parametrize(
    ("method", "lam_relative"), [("lasso", 1e-3), ("fused", 1e-4), ("sparse-fused", 1e-3)]
)
def test_the_wafer_stage_in_si_units_is_solved(method, lam_relative):
    none = np.zeros((0, 400))
    case = Case(
        wafer_model(0.7).impulse_response(400),
        {"method": method, "lam_relative": lam_relative},
        {"w_e": np.eye(400), "w_f": none, "w_df": none},
        penalty_matrix(method, 400, 1, 1.0),
    )
    f, e = np.zeros((400, 1)), sensitivity() @ wafer.reference()
    assert_optimal(case, f, e, learner_for(case).update(f, e))
