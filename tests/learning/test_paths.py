"""Which solver runs, what each refuses, and the Riccati solver's certificate and memory."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse

from sparse_ilc import Learner, Model, UncertifiedError
from sparse_ilc.controller.learning.adaptation import subproblem
from sparse_ilc.controller.learning.solvers.dense import active_set, newton, osqp_start
from sparse_ilc.controller.learning.solvers.riccati import finishing
from sparse_ilc.controller.learning.solvers.riccati.duality import certify_penalised
from support.cases import generator, random_case, seeds
from support.comparing import prefer_structured
from support.wafer import wafer_model

LAG = Model.from_state_space(0.8, 1, 1, 0, 1e-3)


def update_of(samples, method="lasso", **options):
    learner = Learner(LAG, samples, method, lam_relative=0.05, **options)
    return learner.update(np.zeros(samples), np.sin(np.arange(samples) / 3) ** 5)


def chosen(model, samples, method="lasso", **options):
    learner = Learner(model, samples, method, lam=1.0, **options)
    return type(learner._engine._state.law._paths._first).__name__


@pytest.mark.parametrize("options", [{}, {"command_limit": 1.0}, {"error_limit": 1.0}])
@pytest.mark.parametrize("method", ["lasso", "sparse-fused", "trend"])
def test_auto_takes_osqp_at_the_size_of_the_demo_and_riccati_well_above(method, options):
    assert chosen(wafer_model(), 400, method, **options) == "DenseBackend"
    assert chosen(wafer_model(), 1000, method, **options) == "RiccatiBackend"


def test_auto_counts_the_axes():
    two = Model.from_state_space(0.8 * np.eye(2), np.eye(2), np.eye(2), 0, 1e-3)
    assert chosen(two, 50, group_axes=True) == chosen(two, 200) == "DenseBackend"
    assert chosen(two, 200, group_axes=True) == chosen(two, 600) == "RiccatiBackend"


def test_auto_keeps_osqp_for_a_model_that_needs_hundreds_of_states():
    measured = Model.from_impulse_response(np.random.default_rng(0).normal(size=200), 1e-3)
    assert chosen(measured, 900) == "DenseBackend"
    assert chosen(LAG, 900) == "RiccatiBackend"


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"method": "generalised-lasso", "D": np.eye(32)}, 'method "generalised-lasso"'),
        *(({w: np.tri(32)}, f"a {w} that mixes samples") for w in ("w_e", "w_f", "w_df")),
    ],
)
def test_what_riccati_does_not_cover_is_refused_by_name_or_solved_densely(
    options, name, monkeypatch
):
    with pytest.raises(ValueError, match=f'"riccati" does not cover {name}'):
        update_of(32, solver="riccati", **options)
    prefer_structured(monkeypatch)
    assert update_of(32, **options).solver in ("osqp", "newton")


@pytest.mark.parametrize(
    "options", [{"solver": "osqp"}, {"w_f": sparse.eye_array(6001) + sparse.eye_array(6001, k=1)}]
)
def test_what_needs_dense_matrices_is_refused_by_name_on_a_long_trial(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))}.* needs dense matrices"):
        update_of(6001, **options)


def test_auto_falls_back_to_riccati_when_osqp_cannot_certify(monkeypatch):
    expected = update_of(60)
    monkeypatch.setattr(active_set, "ROUNDS_PER_UNKNOWN", 0)
    monkeypatch.setattr(newton, "STEPS_PER_UNKNOWN", 0)
    monkeypatch.setattr(osqp_start, "ITERATIONS", 1)
    with pytest.raises(UncertifiedError):
        update_of(60, solver="osqp")
    update = update_of(60)
    assert (update.solver, update.objective) == ("riccati", pytest.approx(expected.objective))


def test_auto_falls_back_to_osqp_when_riccati_cannot_certify(monkeypatch):
    prefer_structured(monkeypatch)
    assert update_of(60, "trend").solver == "riccati"
    monkeypatch.setattr(finishing, "MAX_ITERATIONS", 1)
    with pytest.raises(UncertifiedError):
        update_of(60, "trend", solver="riccati")
    assert update_of(60, "trend").solver == "osqp"


def test_an_adaptive_law_falls_back_to_osqp_too(monkeypatch):
    monkeypatch.setattr(subproblem, "ADAPTIVE_VALUES", 10)
    assert update_of(60, "trend", adapt=True).solver == "riccati"
    monkeypatch.setattr(finishing, "MAX_ITERATIONS", 1)
    with pytest.raises(UncertifiedError):
        update_of(60, "trend", adapt=True, solver="riccati")
    assert update_of(60, "trend", adapt=True).solver == "osqp"


@seeds(4)
@pytest.mark.parametrize("method", ["lasso", "fused", "sparse-fused", "trend"])
def test_the_structured_certificate_never_understates_the_excess_of_a_perturbed_answer(
    method, seed
):
    random = generator("spoilt", method, seed)
    case, f, e = random_case(random, method, None, "riccati")
    learner = case.learner()
    best = learner.update(f, e)
    problem = learner._engine._state.law._paths._first.after(f, e).problem
    for size in (1e-1, 1e-3, 1e-5):
        x = best.command * (1 + size * random.normal(size=f.shape))
        certificate = certify_penalised(problem, best.lam * problem.stages.penalty_weights, x)
        objective = case.objective(f, e, best.lam, x)
        assert certificate.objective == pytest.approx(objective, rel=1e-9)
        assert certificate.excess >= objective - best.objective * (1 + 1e-9)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("fused", {}),
        ("sparse-fused", {"rate_limit": 0.05}),
        ("trend", {}),
        ("lasso", {"error_limit": 0.05}),
        ("lasso", {"effort_limit": 0.25, "controller": LAG}),
    ],
)
def test_the_structured_path_holds_no_matrix_of_the_whole_trial(method, options):
    update_of(50, method, solver="riccati", debias=True, **options)  # loads the kernels
    tracemalloc.start()
    try:
        update_of(4000, method, solver="riccati", debias=True, **options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 4000**2  # a byte for each entry
