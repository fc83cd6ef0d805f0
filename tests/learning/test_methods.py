"""The table of methods: what it says about keywords and solvers, and how a penalty is added."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.fft import idct

from sparse_ilc import Learner, Model
from sparse_ilc.controller.learning import options
from sparse_ilc.controller.learning.methods import METHODS, sparse_method
from sparse_ilc.controller.learning.penalties.base import Penalty
from sparse_ilc.controller.learning.solvers.riccati import coverage
from support.calling import call_json
from support.comparing import assert_debiased, assert_optimal, prefer_structured
from support.oracle import Case
from support.wafer import write_experiment

N, DT = 40, 1e-3
H = 0.8 ** np.arange(N)
MODEL = Model.from_impulse_response(H, DT)
# The orthonormal DCT-II from its definition: row k gives the coefficient of cosine k.
DCT = np.cos(np.pi * np.outer(np.arange(N), np.arange(N) + 0.5) / N) * np.sqrt(2 / N)
DCT[0] /= np.sqrt(2)
TWO_COSINES = 3 * DCT[2] - 2 * DCT[7]


def cosine_penalty(samples, axes, options):
    return Penalty(idct(np.eye(samples), axis=0, norm="ortho"), axes)


@pytest.fixture
def cosine(monkeypatch):
    monkeypatch.setitem(METHODS, "cosine", sparse_method(cosine_penalty))


def error_of(command, random):
    return np.convolve(H, TWO_COSINES - command)[:N] + 1e-3 * random.standard_normal(N)


def test_the_table_loads_neither_numpy_nor_a_solver():
    code = (
        "import sys, sparse_ilc.controller.learning.methods\n"
        "print(*{'numpy', 'scipy', 'osqp', 'numba'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_the_table_and_the_learner_have_the_same_keywords():
    assert set().union(*(method.keywords for method in METHODS.values())) == set(options.KEYWORDS)
    assert not [name for name, method in METHODS.items() if method.keywords & method.ignored]
    assert set(options.KEYWORDS) >= coverage.COVERED_KEYWORDS


def test_the_demo_gets_its_ridge_as_a_fraction_of_the_largest_gain():
    assert METHODS["norm-optimal"].demo_keywords(50.0) == {"w_df": 5.0}
    assert METHODS["fused"].demo_keywords(50.0) == {"lam_relative": 1e-4, "debias": True}
    with pytest.raises(ValueError, match="the demo cannot run this method"):
        METHODS["generalised-lasso"].demo_keywords(50.0)


@pytest.mark.usefixtures("cosine")
@pytest.mark.parametrize("limits", [{}, {"command_limit": np.full((N, 1), 0.8)}])
def test_a_new_penalty_is_minimised_and_debiased_like_clarabel(limits):
    weights = {"w_e": np.eye(N), "w_f": np.zeros((0, N)), "w_df": 0.1 * np.eye(N)}
    keywords = {"method": "cosine", "lam_relative": 0.01, "w_df": 0.1}
    case = Case(H[:, None, None], keywords, weights, DCT, limits=limits)
    f, e = np.zeros((N, 1)), error_of(0.0, np.random.default_rng(0))[:, None]
    update = case.learner().update(f, e)
    assert_optimal(case, f, e, update)
    assert 2 <= update.coefficients < N / 2
    assert_debiased(case, f, e, update.command, case.learner(debias=True).update(f, e))


@pytest.mark.usefixtures("cosine")
def test_a_new_penalty_adapts_to_a_model_with_the_wrong_sign():
    wrong = Model.from_impulse_response(-H, DT)
    learner = Learner(wrong, N, "cosine", lam_relative=1e-3, debias=True, adapt=True)
    random, command = np.random.default_rng(0), np.zeros(N)
    for _ in range(8):
        command = learner.update(command, error_of(command, random)).command[:, 0]
    assert command == pytest.approx(TWO_COSINES, abs=2e-3)
    assert np.flatnonzero(np.abs(DCT @ command) > 1e-9).tolist() == [2, 7]


@pytest.mark.usefixtures("cosine")
def test_a_new_penalty_is_checked_from_an_experiment_file(tmp_path):
    learning = {"method": "cosine", "lam_relative": 1e-3, "debias": True}
    result = call_json("check", write_experiment(tmp_path, learning=learning))
    prediction = result["prediction"]
    assert result["passed"]
    # The model's gain is 0.7, so each trial leaves |1 − 1/0.7| of the error.
    assert result["convergence"]["factor"] == pytest.approx(3 / 7)
    assert prediction["error_norms"][2] / prediction["error_norms"][0] == pytest.approx(
        (3 / 7) ** 2, rel=0.02
    )
    assert prediction["nonzeros"] > 390  # cosines fill the trial; lasso leaves most zero


@pytest.mark.usefixtures("cosine")
def test_a_new_penalty_does_not_become_lasso_on_the_riccati_solver():
    with pytest.raises(ValueError, match='"riccati" does not cover method "cosine"'):
        Learner(MODEL, N, "cosine", lam=1.0, solver="riccati")
    with pytest.raises(ValueError, match="jump_weight has no effect on cosine"):
        Learner(MODEL, N, "cosine", lam=1.0, jump_weight=2.0)


@pytest.mark.parametrize("value", [2.0, 0.0, True])
def test_a_new_keyword_needs_the_dense_solver_until_it_is_declared_covered(value, monkeypatch):
    def solver_used(**keywords):
        learner = Learner(MODEL, N, "lasso", lam=0.1, novelty=value, **keywords)
        return learner.update(np.zeros(N), TWO_COSINES).solver

    lasso = METHODS["lasso"]
    monkeypatch.setitem(METHODS, "lasso", replace(lasso, keywords=lasso.keywords | {"novelty"}))
    monkeypatch.setattr(options, "KEYWORDS", (*options.KEYWORDS, "novelty"))
    prefer_structured(monkeypatch)
    assert solver_used() == "osqp"
    with pytest.raises(ValueError, match='"riccati" does not cover novelty'):
        solver_used(solver="riccati")
    monkeypatch.setattr(coverage, "COVERED_KEYWORDS", coverage.COVERED_KEYWORDS | {"novelty"})
    assert solver_used() == "riccati"


def test_a_keyword_without_effect_does_not_rule_out_the_riccati_solver():
    unused = {"group_axes": False, "alpha": 0, "jump_weight": 2.0, "controller": MODEL}
    with pytest.warns(UserWarning, match="jump_weight has no effect"):
        learner = Learner(MODEL, N, "lasso", lam=0.1, solver="riccati", **unused)
    assert learner.update(np.zeros(N), TWO_COSINES).solver == "riccati"
