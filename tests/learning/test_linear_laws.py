import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.signal import butter, filtfilt, lfilter

from sparse_ilc import Learner, Model, convergence, limit_spectrum, split_errors
from sparse_ilc.controller.lti.closed_loop import Loop
from sparse_ilc.files.systems import read_system
from support.oracle import Case, lift
from support.wafer import wafer_model

N, DT = 200, 1e-3
F, E = np.random.default_rng(0).normal(size=(2, N))
REST, MIDDLE = np.zeros(N), slice(60, 140)
HERTZ = np.linspace(5, 495, 50)


def model(*taps, gain=1.0):
    return Model.from_impulse_response(gain * np.array(taps), DT)


def test_q_is_a_butterworth_filter_run_both_ways():
    learner = Learner(model(1), N, "explicit", L=0, q_cutoff=120, q_order=3)
    expected = filtfilt(*butter(3, 120, fs=1 / DT), F)
    assert learner.update(F, E).command[MIDDLE, 0] == pytest.approx(expected[MIDDLE], abs=1e-8)


def test_l_is_the_stable_inverse_of_a_delay_and_zeros_on_both_sides():
    # J = z⁻² (1 − 0.5 z⁻¹)(1 − 2 z⁻¹): the last factor is inverted backwards in time.
    forwards = lfilter([1], [1, -0.5], E)
    expected = np.roll(lfilter([0, -0.5], [1, -0.5], forwards[::-1])[::-1], -2)
    command = Learner(model(0, 0, 1, -2.5, 1), N, "explicit").update(REST, E).command[:, 0]
    assert command[MIDDLE] == pytest.approx(expected[MIDDLE], abs=1e-9)
    assert np.abs(command).max() < 2 * np.abs(expected).max()


def test_taps_are_centred_on_the_present_and_equal_their_matrix():
    taps = {"Q": [0.2, 0.7, 0.1], "L": [3.0, 1.0, 0.0]}
    matrices = {
        k: toeplitz(np.r_[v[1:], REST[2:]], np.r_[v[1::-1], REST[2:]]) for k, v in taps.items()
    }
    expected = np.convolve(F + 0.5 * (E + 3 * np.r_[E[1:], 0]), taps["Q"], "same")
    for options in (taps, matrices):
        update = Learner(model(1), N, "explicit", alpha=0.5, **options).update(F, E)
        assert update.command[:, 0] == pytest.approx(expected)


def test_gradient_steps_within_limits_end_at_the_constrained_optimum():
    h, none = np.pad([1.0, 0.3, -0.2], (0, 27))[:, None, None], np.zeros((0, 30))
    limits = {"command_limit": np.full((30, 1), 0.8), "rate_limit": np.full((30, 1), 0.7)}
    weights = {"w_e": np.eye(30), "w_f": none, "w_df": none}
    case, f = Case(h, {"method": "gradient"}, weights, none, limits=limits), np.zeros((30, 1))
    learner, r = case.learner(), E[:30, None]
    for _ in range(60):
        f = learner.update(f, r - lift(h) @ f).command
    assert f.ravel() == pytest.approx(case.optimum(0 * f, r, 0), abs=1e-6)


@pytest.mark.parametrize(("alpha", "gain"), [(1, 1 / 0.7), (0.5, 1), (1.5, 1.5)])
def test_with_an_inverse_the_convergence_rate_is_that_of_the_gain_error(alpha, gain):
    result = convergence(Learner(wafer_model(), N, "explicit", alpha=alpha), wafer_model(gain))
    figures = result.peak, result.norm, result.spectral_radius
    assert figures == pytest.approx([abs(1 - alpha * gain)] * 3, rel=1e-4)


def test_the_finite_time_test_distinguishes_convergence_from_monotonic_convergence():
    # A causal law on a causal plant: its matrix is triangular, with 0.5 on the diagonal.
    result = convergence(Learner(model(1, 2), 30, "explicit", L=0.5))
    assert result.spectral_radius == pytest.approx(0.5, abs=1e-6)
    assert result.norm == pytest.approx(1.5, rel=0.01)
    assert result.gain == pytest.approx(np.abs(0.5 - np.exp(-2j * np.pi * DT * result.frequencies)))


LAWS = [
    {"method": "norm-optimal", "w_e": [1, 2], "w_f": [0.3, 0.6], "w_df": 0.8},
    {"method": "gradient", "w_e": [1, 2]},
    {"method": "explicit", "alpha": 0.6, "q_cutoff": 300},
]
COUPLED = np.array([[[1.0, 0.4], [-0.3, 0.8]], [[0.3, -0.2], [0.1, 0.2]]])
TRUTH = Model.from_impulse_response(COUPLED * [[1.2, 0.8], [1.0, 1.1]], DT)


@pytest.mark.parametrize("options", LAWS, ids=lambda options: options["method"])
def test_the_predicted_limit_matches_two_coupled_axes_in_simulation(options):
    random, j = np.random.default_rng(1), lift(TRUTH.impulse_response(128))
    learner = Learner(Model.from_impulse_response(COUPLED, DT), 128, **options)
    tone = 30 * np.sin(2 * np.pi * 250 * DT * np.arange(128))
    r, f, errors = np.column_stack([tone, 0 * tone]), np.zeros((128, 2)), []
    for _ in range(1500):
        errors.append(r - (j @ f.ravel()).reshape(r.shape) + random.normal(size=r.shape) * [1, 0.5])
        f = learner.update(f, errors[-1]).command
    split = split_errors(errors[100:], DT)
    spectra = {"noise": [1, 0.25], "repeating": [30**2 / 2, 0], "truth": TRUTH}
    predicted = limit_spectrum(learner, split.frequencies[1:-1], **spectra)
    assert split.spectrum[1:-1] == pytest.approx(predicted.varying, rel=0.2)
    assert split.spectrum[1:-1].mean(axis=0) == pytest.approx(
        predicted.varying.mean(axis=0), rel=0.02
    )
    left = (split.repeating[32:96] ** 2).mean(axis=0)
    assert left == pytest.approx(predicted.repeating[31], rel=0.02, abs=0.01)
    result = convergence(learner, TRUTH)
    assert result.norm == pytest.approx(result.peak, rel=0.02)


def test_the_limit_spectrum_has_the_papers_closed_forms_and_is_infinite_on_divergence():
    def amplification(alpha, gain):
        learner = Learner(wafer_model(gain), N, "explicit", alpha=alpha)
        return limit_spectrum(learner, HERTZ, noise=1, truth=wafer_model()).varying

    assert amplification(1, 1) == pytest.approx(2)
    assert amplification(0.3, 1) == pytest.approx(1 + 0.3**2 / (2 * 0.3 - 0.3**2))
    assert amplification(1, 0.7) == pytest.approx(3.5)
    assert np.isinf(amplification(1, 0.4)).all()


def test_errors_are_split_into_the_parts_they_were_made_of():
    noise = np.random.default_rng(2).normal(size=(8, 4000, 2)) * [3, 1]
    split = split_errors(noise + np.array([0.0, 0.5]), DT)
    assert split.repeating_norm / 4000**0.5 == pytest.approx([0, 0.5], abs=0.3)
    assert split.repeating_norm[1] / 4000**0.5 == pytest.approx(0.5, rel=0.03)
    assert split.varying_norm / 4000**0.5 == pytest.approx([3, 1], rel=0.02)
    assert split.spectrum.mean(axis=0) == pytest.approx([9, 1], rel=0.03)


def test_the_mirrors_fits_disagree_near_half_the_sample_rate_so_a_q_filter_is_needed(data):
    believed, true = (
        Model.from_state_space(*Loop(read_system(path), None, "input").j.matrices, 1 / 6400)
        for path in (data("steering_mirror") / f"model_{fit}mV.npz" for fit in (300, 100))
    )
    unfiltered = convergence(Learner(believed, 100, w_df=3e-6), true)
    filtered = convergence(
        Learner(believed, 100, "explicit", alpha=0.5, q_cutoff=300, q_order=4), true
    )
    assert min(unfiltered.peak, unfiltered.spectral_radius) > 1 > max(filtered.peak, filtered.norm)
    assert unfiltered.frequencies[unfiltered.gain.argmax()] > 3000


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: convergence(Learner(model(1), 9, "lasso", lam=1)), "lasso ILC is not linear"),
        (lambda: convergence(Learner(model(1), 9), TRUTH), "give one that fits"),
        (lambda: limit_spectrum(Learner(model(1), 2, w_e=[1, 2]), HERTZ, noise=1), "varies within"),
        (
            lambda: limit_spectrum(Learner(model(1), 9), HERTZ, noise=[1, 2]),
            "noise must be a spectrum",
        ),
        (lambda: split_errors([E], DT), "at least two trials"),
        (lambda: Learner(model(2), 9, "gradient", alpha=0.5), "keep it below 0.5"),
        (lambda: Learner(model(1), 9, "explicit", Q=[1, 1]), "odd number of taps"),
        (lambda: Learner(model(1), 9, "explicit", q_cutoff=500), "below half the sample rate"),
        (lambda: Learner(model(1), 9, "explicit", q_cutoff=50, Q=1), "keep one"),
        (lambda: Learner(model(1), 9, "explicit", q_order=2), "no effect without q_cutoff"),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
