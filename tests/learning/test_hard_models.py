"""The structured solver on models that defeat a plain modal form, against Clarabel."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.signal import dimpulse, lfilter, tf2ss

from sparse_ilc import Learner, Model
from sparse_ilc.controller.learning.solvers.riccati.realisation import realise
from support.cases import generator, penalty_matrix, seeds
from support.comparing import assert_debiased, assert_optimal
from support.oracle import Case, lift

METHODS = ["norm-optimal", "lasso", "fused", "sparse-fused", "trend"]


def zpk_matrices(poles, zeros=()):
    return tf2ss(np.poly(zeros).real, np.poly(poles).real)


def repeated_poles(random):
    pair = 0.85 * np.exp(1j * random.uniform(0.3, 1.5))
    return zpk_matrices([0.8] * 4 + [pair, pair.conjugate()] * 2, [1.5]), 60


def double_integrator(random):
    return zpk_matrices([1, 1], [-random.uniform(0.5, 1)]), 60


def long_delay(random):
    return zpk_matrices([0.9, 0.5] + [0] * 70, [random.uniform(-2, 2)]), 120


def echo(random):
    """A delay in one of two parallel paths, which no shift of the whole response removes."""
    numerator = np.r_[1, np.zeros(49), random.uniform(0.5, 2)]
    return tf2ss(numerator, np.r_[1, -0.8, np.zeros(50)]), 100


def lightly_damped(random):
    """Order 100, with damping ratios from 0.0005 to 0.005, in coordinates that hide the modes."""
    poles = np.exp(np.sort(random.uniform(0.03, 3, 50)) * (1j - random.uniform(5e-4, 5e-3, 50)))
    a = block_diag(*([[p.real, -p.imag], [p.imag, p.real]] for p in poles))
    turn = np.linalg.qr(random.normal(size=a.shape))[0]
    return (turn @ a @ turn.T, *random.normal(size=(2, 100)), 0), 160


def trial(random, model, samples, method, **limits):
    """Its error is that of a few pulses, with noise."""
    h = model.impulse_response(samples)
    j, none = lift(h), np.zeros((0, samples))
    pulses = np.repeat(random.normal(size=10) * (np.arange(10) % 2), samples // 10)
    e = j @ pulses / np.linalg.norm(j @ pulses) + random.normal(0, 1e-3, samples)
    options, weights = {"method": method}, {"w_e": np.eye(samples), "w_f": none, "w_df": none}
    if method == "norm-optimal":
        options["w_df"] = 1e-3 * np.linalg.norm(h)
        weights["w_df"] = options["w_df"] * np.eye(samples)
    else:
        options["lam_relative"] = 1e-4 if method == "trend" else 1e-3
    sizes = {k: np.full((samples, 1), v / np.linalg.norm(j @ pulses)) for k, v in limits.items()}
    case = Case(h, options, weights, penalty_matrix(method, samples, 1), limits=sizes)
    return case, np.zeros((samples, 1)), e[:, None]


def structured(model, case, **changes):
    return Learner(model, len(case.h), **case.options, **case.limits, **changes, solver="riccati")


@seeds(1)
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "plant", [repeated_poles, double_integrator, long_delay, echo, lightly_damped]
)
def test_a_hard_model_is_solved_in_either_form(plant, method, seed):
    random = generator(plant.__name__, method, seed)
    matrices, samples = plant(random)
    model = Model.from_state_space(*matrices, 1e-3)
    limits = {"command_limit": 0.5, "rate_limit": 0.2} if random.random() < 0.4 else {}
    case, f, e = trial(random, model, samples, method, **limits)
    update = structured(model, case).update(f, e)
    assert update.solver == "riccati"
    assert_optimal(case, f, e, update)
    from_taps = structured(Model.from_impulse_response(case.h, 1e-3), case).update(f, e)
    assert from_taps.objective == pytest.approx(update.objective, rel=1e-6)
    if method != "norm-optimal":
        debiased = structured(model, case, debias=True).update(f, e)
        assert_debiased(case, f, e, update.command, debiased)


@pytest.mark.parametrize("seed", [1, 4])
def test_debiasing_copes_with_a_free_last_sample_that_has_no_effect(seed):
    test_a_hard_model_is_solved_in_either_form(echo, "sparse-fused", seed)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("gain", [1e-9, 1e9])
def test_the_gain_may_sit_in_either_end_of_a_state_space_model(gain, method):
    random = generator("gain", method)
    a, b, c, d = zpk_matrices([0.9 + 0.3j, 0.9 - 0.3j, 0.5], [1.4])
    for matrices in ((a, gain * b, c, d), (a, b, gain * c, d)):
        model = Model.from_state_space(*matrices, 1e-3)
        case, f, e = trial(random, model, 40, method)
        assert_optimal(case, f, e, structured(model, case).update(f, e))


def test_a_long_response_of_low_order_is_realised_with_few_states():
    poles = 0.995 * np.exp([0.2j, -0.2j, 1j, -1j])
    h = lfilter(np.r_[np.zeros(300), 1, -1.3], np.poly(poles).real, np.eye(1, 3000)[0])
    system, _, delay = realise(h[:, None, None], None)
    assert (delay, len(system.a) <= 8) == (300, True)
    (realised,) = dimpulse((*system.matrices, 1), n=2700)[1]
    assert realised[:, 0] == pytest.approx(h[300:], abs=1e-9 * np.abs(h).max())


def test_a_short_measured_response_is_realised_exactly():
    h = np.pad(np.random.default_rng(0).normal(size=40), (0, 160))
    (realised,) = dimpulse((*realise(h[:, None, None], None).system.matrices, 1), n=200)[1]
    assert realised[:, 0] == pytest.approx(h, abs=1e-9)


def test_a_long_noisy_response_is_refused_with_the_error_of_its_realisation():
    h = 0.99 ** np.arange(1000) + np.random.default_rng(0).normal(0, 1e-3, 1000)
    model = Model.from_impulse_response(h, 1e-3)
    with pytest.raises(ValueError, match=r"1000 taps .* off by .*Model\.from_state_space"):
        Learner(model, 1000, "lasso", lam=1.0, solver="riccati")
