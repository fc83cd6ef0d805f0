"""The corrected model, and method "auto": against closed forms, and on stages that SciPy makes."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter, tf2ss

from sparse_ilc import Learner, Model, UncertifiedError, convergence
from sparse_ilc.controller.learning.adaptation.caution import caution_matrix
from sparse_ilc.controller.learning.adaptation.correction import Correction
from sparse_ilc.controller.learning.adaptation.prior import prior_around
from sparse_ilc.controller.learning.adaptation.regression import Posterior
from support import adapting
from support.adapting import learn
from support.oracle import lift
from support.random_stages import DT, MODEL_ERRORS, SAMPLES, RandomStage

LONG = pytest.mark.long
NO_MODEL = Model.from_state_space([], [], [], [[0.0]], DT)
N = 60
H = 0.8 ** np.arange(N)
STEPS = np.repeat([0.0, 1, 0, -1, 0], N // 5)


@pytest.fixture(scope="module")
def stage():
    return RandomStage.of(3)


def on_a_lag(learner, trials, wanted=STEPS, noise=1e-3):
    """A first-order lag that needs the command `wanted`: the last update, and the errors."""
    random, command, errors = np.random.default_rng(0), np.zeros(N), []
    for _ in range(trials):
        errors.append(np.convolve(H, wanted - command)[:N] + noise * random.standard_normal(N))
        update = learner.update(command, errors[-1])
        command = update.command[:, 0]
    return update, np.array(errors)


def coupled_posterior(samples=30):
    """Two inputs and three outputs, after two steps."""
    random = np.random.default_rng(1)
    truth = random.standard_normal((samples, 3, 2)) * H[:samples, None, None]
    posterior, steps = Posterior.before_any_step(prior_around(0.7 * truth, samples)), []
    for _ in range(2):
        step = random.standard_normal((samples, 2))
        effect = (lift(truth) @ step.ravel()).reshape(samples, 3)
        steps.append((step, effect + 0.1 * random.standard_normal(effect.shape)))
        posterior = posterior.including(*steps[-1], np.full(3, 0.01))
    return posterior, steps


def test_the_regression_is_gaussian_conditioning_on_the_steps():
    posterior, steps = coupled_posterior()
    prior, basis = posterior.prior, posterior.prior.basis
    for output, fit in enumerate(posterior.outputs):
        kernels = np.tensordot(fit.scales, prior.kernels[output], 1)
        covariance = np.kron(np.diag([1, 0]), basis @ kernels[0] @ basis.T)
        covariance += np.kron(np.diag([0, 1]), basis @ kernels[1] @ basis.T)
        rows = np.vstack([np.hstack([lift(u[:, None, None]) for u in f.T]) for f, _ in steps])
        mean = prior.response[:, output].T.ravel()
        noise = np.diag(np.repeat([step.variance[output] for step in posterior.steps], 30))
        gain = covariance @ rows.T @ np.linalg.inv(rows @ covariance @ rows.T + noise)
        expected = mean + gain @ (np.concatenate([e[:, output] for _, e in steps]) - rows @ mean)
        assert posterior.response[:, output].T.ravel() == pytest.approx(expected, abs=1e-6)


def test_the_uncertainty_weight_is_the_mean_square_model_error_over_realisations():
    posterior, _ = coupled_posterior()
    weights = np.random.default_rng(2).uniform(0.1, 2, (30, 3))
    errors = np.array([lift(taps) for taps in posterior.deviations(3000)])
    weighted = (errors * np.sqrt(weights).reshape(-1, 1)).reshape(-1, 60)
    expected = weighted.T @ weighted / len(errors)
    assert np.abs(caution_matrix(posterior, weights) - expected).max() < 0.03 * expected.max()


def test_an_update_minimises_the_expected_criterion_with_the_users_weights():
    learner = Learner(Model.from_impulse_response(0.6 * H, DT), N, adapt=True, w_f=0.02, w_df=0.3)
    update, _ = on_a_lag(learner, 12, noise=0.3)
    estimate = learner._engine.history.estimate
    j, m = (
        lift(learner.model.impulse_response(N)),
        caution_matrix(estimate.posterior, np.ones((N, 1))),
    )
    mean, error = estimate.mean.command[:, 0], estimate.mean.error[:, 0]
    assert np.abs(mean - estimate.played[:, 0]).max() > 0.01
    curvature = j.T @ j + m + (0.02**2 + 0.3**2) * np.eye(N)
    slope = j.T @ (error + j @ mean) + m @ mean + 0.3**2 * estimate.played[:, 0]
    assert update.command[:, 0] == pytest.approx(np.linalg.solve(curvature, slope), abs=1e-7)


@pytest.mark.parametrize(
    ("seed", "error"),
    [
        pytest.param(seed, error, marks=() if error == "wrong sign" else LONG)
        for seed, error in enumerate(MODEL_ERRORS, start=40)
    ],
)
def test_auto_reaches_the_noise_floor_with_a_wrong_model_and_a_playable_command(seed, error):
    stage = RandomStage.of(seed)
    run = learn(stage, stage.model(error), 9, seed=seed)
    assert run.worst < 1.4
    assert run.over_floor(4) < 1.2
    assert run.over_floor(6, 8) < 1.08
    assert (adapting.shape(stage, run.command(8)) < [1.3, 2.5, 1.2]).all()
    assert {update.solver for update in run.updates} == {"osqp"}
    assert max(update.gap for update in run.updates) <= 1e-6


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("norm-optimal", {}),
        ("lasso", {"lam": "auto", "debias": True}),
        ("elastic-net", {"tau": 1e-4}),
        ("fused", {"lam_relative": 1e-3, "debias": True}),
        ("sparse-fused", {"lam_relative": 1e-3, "reweight": "mcp"}),
        ("trend", {"lam_relative": 1e-7, "debias": True}),
        ("wavelet", {"lam_relative": 3e-5, "debias": True}),
        ("generalised-lasso", {"lam_relative": 1e-3, "D": np.eye(N), "debias": True}),
        ("basis", {"lam": 0, "reference": STEPS, "terms": ["position"], "preview": 0}),
    ],
)
def test_every_method_that_optimises_can_adapt_to_the_wrong_sign(method, options):
    learner = Learner(Model.from_impulse_response(-H, DT), N, method, adapt=True, **options)
    _, errors = on_a_lag(learner, 9)
    assert errors[-1].std() < 2.5e-3
    assert learner.model.frequency_response([10]).item() == pytest.approx(
        Model.from_impulse_response(H, DT).frequency_response([10]).item(), rel=0.02
    )


def test_auto_takes_jumps_or_non_zeros_whichever_is_shorter():
    model, spikes = Model.from_impulse_response(0.7 * H, DT), 1.0 * (np.arange(N) % 20 == 5)
    stepped, spiked = (on_a_lag(Learner(model, N, "auto"), 7, f)[0] for f in (STEPS, spikes))
    assert np.count_nonzero(np.diff(stepped.command[:, 0])) <= np.count_nonzero(STEPS) / 2
    assert stepped.command[:, 0] == pytest.approx(STEPS, abs=0.01)
    assert np.array_equal(spiked.command[:, 0] != 0, spikes != 0)


def test_auto_satisfies_limits_and_budgets_in_every_command():
    model = Model.from_impulse_response(0.7 * H, DT)
    for options, size in (
        ({"command_limit": 0.8}, lambda f: np.abs(f).max()),
        ({"rate_limit": 0.3}, lambda f: np.abs(np.diff(f, prepend=0)).max()),
        ({"max_nonzeros": 10}, np.count_nonzero),
        ({"max_jumps": 3}, lambda f: np.count_nonzero(np.diff(f, prepend=0))),
    ):
        for trials in (1, 5):
            update, errors = on_a_lag(Learner(model, N, "auto", **options), trials)
            assert 0 < size(update.command[:, 0]) <= next(iter(options.values()))
        assert errors[-1].std() < errors[0].std()


def test_within_a_tight_budget_auto_does_not_go_back_to_a_worse_command():
    learner = Learner(Model.from_impulse_response(0.7 * H, DT), N, "auto", max_jumps=4)
    sizes = np.linalg.norm(on_a_lag(learner, 7)[1], axis=1)
    assert (sizes[1:] < 1.06 * sizes[:-1]).all()
    assert sizes[-1] < sizes[0] / 2


def test_an_error_limit_does_not_force_a_whole_step_in_an_unknown_direction():
    learner = Learner(Model.from_impulse_response(-H, DT), N, "auto", error_limit=0.05)
    _, errors = on_a_lag(learner, 5)
    assert errors[1].std() < 1.4 * errors[0].std()
    assert np.abs(errors[-1]).max() < 0.05


def test_the_corrected_model_carries_over_to_a_longer_move():
    options = {"lam": 0, "terms": ["position"], "preview": 0, "adapt": True}
    learner = Learner(Model.from_impulse_response(-H, DT), N, "basis", reference=STEPS, **options)
    on_a_lag(learner, 4)
    before, longer = learner.model.impulse_response(N), np.repeat(STEPS, 2)
    command = learner.switch(longer).command[:, 0]
    assert command == pytest.approx(longer, abs=0.01)
    assert np.array_equal(learner.model.impulse_response(N), before)
    error = lfilter([1], [1, -0.8], 1.5 * longer - command)
    assert learner.update(command, error).command[:, 0] == pytest.approx(1.5 * longer, abs=0.02)


def test_trials_without_noise_or_without_error_are_learned_from():
    learner = Learner(Model.from_impulse_response(0.7 * H, DT), N, "auto")
    assert not learner.update(np.zeros(N), np.zeros(N)).command.any()
    _, errors = on_a_lag(learner, 7, noise=0.0)
    assert errors[-1].std() < 1e-5 * errors[0].std()


@pytest.mark.parametrize(
    ("options", "complaint"),
    [({"lam": 1.0}, "no effect on auto"), ({"debias": False}, "always has debias on")],
)
def test_what_auto_cannot_honour_is_refused(options, complaint):
    with pytest.raises(ValueError, match=complaint):
        Learner(Model.from_impulse_response(H, DT), N, "auto", **options)


def test_laws_that_do_not_optimise_cannot_adapt_and_one_that_adapts_has_no_fixed_law():
    model = Model.from_impulse_response(H, DT)
    with pytest.raises(ValueError, match="adapt has no effect on gradient"):
        Learner(model, N, "gradient", adapt=True)
    with pytest.raises(ValueError, match="adapts changes from trial to trial"):
        convergence(Learner(model, N, adapt=True))


def test_without_a_model_it_probes_with_a_small_signal_and_names_what_is_missing():
    probe, _ = on_a_lag(Learner(NO_MODEL, N, "auto", command_limit=2.0, rate_limit=0.02), 1)
    assert (probe.solver, 0 < np.abs(probe.command).max() <= 0.041) == ("probe", True)
    assert np.abs(np.diff(probe.command[:, 0])).max() <= 0.02
    assert on_a_lag(Learner(NO_MODEL, N, "auto", command_limit=2.0), 7)[1][-1].std() < 1.5e-3
    with pytest.raises(UncertifiedError, match="give command_limit"):
        on_a_lag(Learner(NO_MODEL, N, "auto"), 1)
    with pytest.raises(UncertifiedError, match="no more than the noise"):
        on_a_lag(Learner(NO_MODEL, N, "auto", command_limit=1e-5), 9)


@LONG
@pytest.mark.parametrize(
    ("error", "gain", "delay"),
    [("gain 0.4", 2.5, 0), ("wrong sign", -1, 0), ("delay 1 long", 1, -1)],
)
def test_the_correction_gives_gain_sign_and_delay_and_covers_the_truth(stage, error, gain, delay):
    run = learn(stage, stage.model(error), 5)
    correction = Correction.of(run.learner._engine.history.posterior, DT)
    (found,) = correction.differences(stage.model(error))
    assert found.gain == pytest.approx(gain, rel=0.1)
    assert found.delay == pytest.approx(delay, abs=0.35)
    ours, truth = (
        m.frequency_response(correction.hertz) for m in (run.learner.model, stage.model())
    )
    assert np.mean(np.abs(ours - truth) < 3 * correction.std) > 0.9


@LONG
def test_a_bump_is_replayed_and_more_mass_is_learned(stage):
    bumped = learn(stage, stage.model("mass only"), 9, error=adapting.with_bump(stage, 6))
    assert (bumped.updates[6].solver, bumped.over_floor(6) > 5) == ("replay", True)
    assert np.array_equal(bumped.command(7), bumped.command(6))
    assert bumped.over_floor(7, 8) < 1.1
    heavier = learn(stage, stage.model("mass only"), 12, error=adapting.with_more_mass(stage, 6))
    assert heavier.over_floor(8) < heavier.over_floor(7) / 3
    assert heavier.over_floor(11) < 1.2


@LONG
@pytest.mark.parametrize(
    "machine", [adapting.with_friction, lambda s: adapting.with_drift(s, 2e-3)]
)
def test_under_friction_or_drift_it_does_as_well_as_damped_norm_optimal_ilc(stage, machine):
    model = stage.model("gain 0.7")
    ours, theirs = (
        learn(stage, model, 18, error=machine(stage), **adapting.keywords(name, model, SAMPLES))
        for name in ("auto", "norm-optimal")
    )
    assert ours.over_floor(12, 17) < theirs.over_floor(12, 17)


@LONG
@pytest.mark.parametrize(
    ("seed", "model_error"),
    [
        pytest.param(103, "delay 1 long", id="steps overshoot in motion"),
        pytest.param(104, "mass only", id="misfits return"),
    ],
)
def test_under_stiff_friction_the_error_stays_down(seed, model_error):
    stage = RandomStage.of(seed)
    run = learn(stage, stage.model(model_error), 40, seed=seed, error=adapting.with_friction(stage))
    assert run.over_floor(24, 39) < 1.8


@LONG
def test_a_bump_in_the_first_trial_is_not_taken_for_friction():
    stage = RandomStage.of(5)
    run = learn(stage, stage.model("delay 1 long"), 16, seed=5, error=adapting.with_bump(stage, 0))
    assert run.over_floor(12, 15) < 1.1


@LONG
def test_coloured_noise_is_averaged_and_not_followed(stage):
    random, vibration = np.random.default_rng(5), []

    def error(_, command):
        vibration.append(lfilter([stage.noise_std], [1, -0.95], random.standard_normal(SAMPLES)))
        return stage.error(command) + vibration[-1]

    run = learn(stage, stage.model("gain 0.7"), 20, error=error)
    floor = np.sum(np.square(vibration[12:])) + run.noises[12:].sum()
    assert run.errors[12:].sum() < 1.25 * floor  # following each trial would double it


@LONG
def test_a_window_and_an_effort_limit_are_taken(stage):
    controller, peak = Model.from_state_space(*tf2ss(*stage.controller), DT), stage.force.max()
    quiet = replace(stage, noise_std=stage.noise_std / 3)
    options = {"window": [0.1, 0.2], "effort_limit": 1.02 * peak, "controller": controller}
    command = learn(quiet, stage.model("gain 0.7"), 7, **options).command(7)
    error = stage.error(command)
    assert error[100:201].std() < quiet.noise_std
    assert np.abs(command + lfilter(*stage.controller, error)).max() < 1.05 * peak


@LONG
def test_a_long_trial_is_learned_without_dense_matrices():
    stage = RandomStage.of(2, 8000)
    run = learn(stage, stage.model("wrong sign"), 7)
    assert {update.solver for update in run.updates} == {"riccati"}
    assert (run.worst < 1.4, run.over_floor(5, 6) < 1.05) == (True, True)
    assert (adapting.shape(stage, run.command(7)) < [1.3, 2.5, 1.5]).all()
