"""The explicit and gradient laws: against their dense formulas, and where those cannot exist."""

import numpy as np
import pytest
from scipy.signal import butter, filtfilt, lfilter, tf2ss

from sparse_ilc import Learner, Model, convergence
from support.oracle import lift
from support.wafer import wafer_model

DT = 1e-3
LONG = 150_001  # a matrix of this trial would take 180 GB


def fir(taps):
    return Model.from_impulse_response(taps, DT)


def rational(zeros, poles):
    return Model.from_state_space(*tf2ss(np.poly(zeros), np.poly(poles)), DT)


def draws(*shape):
    return np.random.default_rng(shape).normal(size=shape)


MODELS = {
    "wafer": wafer_model(),
    "wafer taps": fir(wafer_model().impulse_response(1000)),
    "gain": Model.from_state_space([], [], [], [[2.0, 1.0], [0.5, -1.0]], DT),
    "delay": fir([0] * 40 + [1, -2.5, 1]),
    "slow unstable zeros": rational([1.02, 1.035, -1.01], [0.5, 0.6, 0.2, -0.3]),
    "zeros on the circle": fir(np.poly([1, 1, -1])),
    "integrator": rational([0.3], [1, 0.5]),
    "companion": rational([0.9, 1.3], [0.95, 0.94, 0.93, 0.92, 0.9]),
    "square": fir(draws(5, 2, 2)),
    "tall": fir(draws(4, 3, 2) * [1, 1e4]),
    "wide": fir(draws(4, 2, 3) * [1, 1e-3, 10]),
    "equal inputs": fir(draws(4, 2, 1) * [1, 1]),
    "idle input": fir(draws(4, 2, 1) * [1, 0]),
    "noise": fir(draws(150)),
}


def truncated_inverse(model, samples, w_e):
    rows = np.tile(w_e, samples)
    j = rows[:, None] * lift(model.impulse_response(samples))
    scale = np.linalg.norm(j, axis=0)[: model.inputs]
    scale[scale == 0] = scale.max()
    system = model.__lti__()
    z = (1 + 1 / samples) * np.exp(1j * np.linspace(0, np.pi, 16 * samples + 1))[:, None, None]
    if hasattr(system, "taps"):
        values = np.polyval(system.taps[::-1], 1 / z)
    else:
        a, b, c, d = system.matrices
        values = c @ np.linalg.solve(z * np.eye(len(a)) - a, b) + d
    gains = np.linalg.svd(w_e[:, None] * values / scale, compute_uv=False)
    columns = np.tile(scale, samples)
    left, sizes, right = np.linalg.svd(j / columns, full_matrices=False)
    kept = sizes > max(0.1 * gains.min(), 1e-12 * gains.max())
    return (right[kept].T / sizes[kept]) @ left[:, kept].T * rows / columns[:, None]


@pytest.mark.parametrize("samples", [43, 131])
@pytest.mark.parametrize("name", MODELS)
def test_the_default_l_is_the_truncated_pseudo_inverse(name, samples):
    model = MODELS[name]
    w_e, error = 1.0 + np.arange(model.outputs), draws(samples, model.outputs)
    learner, rest = Learner(model, samples, "explicit", w_e=w_e), np.zeros((samples, model.inputs))
    expected = truncated_inverse(model, samples, w_e) @ error.ravel()
    tolerance = 1e-6 * np.abs(expected).max()
    assert learner.update(rest, error).command.ravel() == pytest.approx(expected, abs=tolerance)
    assert learner.filter_matrices()[1] @ error.ravel() == pytest.approx(expected, abs=tolerance)
    assert not learner.update(rest, 0 * error).command.any()


@pytest.mark.parametrize("taps", [3, 41, 201])
def test_taps_act_as_their_toeplitz_matrix(taps):
    q, gain, f, e = draws(taps), draws(taps, 2, 3), draws(60, 2), draws(60, 3)

    def filtered(response, signal):
        whole = sum(
            np.apply_along_axis(np.convolve, 0, response[:, :, axis], column)
            for axis, column in enumerate(signal.T)
        )
        return whole[taps // 2 :][:60]

    expected = filtered(q[:, None, None] * np.eye(2), f + filtered(gain, e))
    learner = Learner(MODELS["tall"], 60, "explicit", Q=q, L=gain)
    assert learner.update(f, e).command == pytest.approx(expected)
    on_f, on_e = learner.filter_matrices()
    assert on_f @ f.ravel() + on_e @ e.ravel() == pytest.approx(expected.ravel())


@pytest.mark.parametrize("weights", ["constant", "varying", "matrix"])
@pytest.mark.parametrize("name", ["wafer", "gain", "delay", "integrator", "tall", "wide"])
def test_the_gradient_step_is_the_inverse_of_the_largest_curvature(name, weights):
    model, samples = MODELS[name], 120
    error = draws(samples, model.outputs)
    w_e = {
        "constant": np.full(error.shape, 3.0),
        "varying": np.abs(error) * (error > -1),
        "matrix": draws(7, error.size),
    }[weights]
    w = w_e if weights == "matrix" else np.diag(w_e.ravel())
    a = w @ lift(model.impulse_response(samples))
    expected = a.T @ w @ error.ravel() / np.linalg.norm(a, 2) ** 2
    learner = Learner(model, samples, "gradient", w_e=w_e)
    command = learner.update(np.zeros((samples, model.inputs)), error).command
    assert command.ravel() == pytest.approx(expected, abs=1e-8 * np.abs(expected).max())


def test_a_very_long_trial_is_inverted_and_filtered():
    error, middle = draws(LONG), slice(200, -200)
    forwards = lfilter([1], [1, -0.5], error)
    inverse = np.roll(lfilter([0, -0.5], [1, -0.5], forwards[::-1])[::-1], -2)
    expected = filtfilt(*butter(2, 120, fs=1 / DT), inverse)
    learner = Learner(fir([0, 0, 1, -2.5, 1]), LONG, "explicit", q_cutoff=120, command_limit=1e3)
    command = learner.update(0 * error, error).command[:, 0]
    assert np.abs(command - expected)[middle].max() < 1e-9
    with pytest.raises(ValueError, match="analysis of Q and L over a whole trial needs dense"):
        convergence(learner)


def test_the_step_of_a_long_trial_follows_the_peak_gain():
    error = draws(LONG // 3)
    learner = Learner(fir([1, 0, -1]), len(error), "gradient")
    expected = lfilter([1, 0, -1], [1], error[::-1])[::-1] / 2**2
    assert np.abs(learner.update(0 * error, error).command[:, 0] - expected).max() < 1e-7
    with pytest.raises(ValueError, match="analysis of Q and L over a whole trial needs dense"):
        learner.filter_matrices()


def test_a_long_response_without_structure_is_inverted_only_over_a_short_trial():
    model, error = fir(draws(520) * 0.995 ** np.arange(520)), draws(520)
    command = Learner(model, 520, "explicit").update(0 * error, error).command[:, 0]
    assert command == pytest.approx(truncated_inverse(model, 520, np.ones(1)) @ error, abs=1e-6)
    with pytest.raises(ValueError, match=r"no small state-space model matches.*give L"):
        Learner(model, 7000, "explicit")
