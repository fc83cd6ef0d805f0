"""The measurement, on stages that are a few lines of SciPy."""

import numpy as np
import pytest
from scipy.signal import freqz, lfilter

from sparse_ilc.controller.identification.diagnostics import diagnostics
from sparse_ilc.controller.identification.excitation import ExcitationLimits
from sparse_ilc.controller.identification.multisine import Multisine, odd_lines
from sparse_ilc.controller.identification.procedure import (
    MeasurementError,
    Outcome,
    measure,
)

DT, PERIOD = 1e-3, 512
MULTISINE = Multisine(DT, PERIOD, odd_lines(PERIOD, DT, 0, np.inf), periods=2)
LOW_PASS = [0, 0.05], [1, -0.95]
TRUE = freqz(*LOW_PASS, MULTISINE.hertz, fs=1 / DT)[1][:, None, None]


class Stage:
    """An amplifier, a low-pass on each input, and a matrix that mixes them."""

    def __init__(self, mixing=((1.0,),), noise=1e-4, amplifier=lambda f: f, saturation=np.inf):
        self.mixing, self.noise = np.array(mixing), noise
        self.amplifier, self.saturation = amplifier, saturation
        self.offset, self.trials, self.rng = 0.0, [], np.random.default_rng(1)

    def __call__(self, command, purpose, *, counts):
        given = self.amplifier(command.clip(-self.saturation, self.saturation))
        moved = lfilter(*LOW_PASS, given, axis=0) @ self.mixing.T
        error = self.offset + self.noise * self.rng.normal(size=moved.shape) - moved
        self.trials.append(Outcome(command, error, np.abs(command).max() > self.saturation))
        return self.trials[-1]

    def measured(self, command=1.0, error=np.inf, seed=0):
        outputs, inputs = self.mixing.shape
        limits = ExcitationLimits(np.full(inputs, command), np.full(outputs, error))
        return measure(self, MULTISINE, limits, 6, np.random.default_rng(seed))

    def peaks(self, signal):
        return np.array([np.abs(getattr(trial, signal)).max() for trial in self.trials])


def squared_scores(found, true):
    return np.abs((found.values - true) / found.std) ** 2


@pytest.mark.parametrize("mixing", [[[1.0]], [[1, 0.3], [-0.5, 2], [0, 0.1]]])
def test_the_stated_uncertainty_covers_the_true_response(mixing):
    stage = Stage(mixing)
    found = [stage.measured(seed=seed) for seed in range(10)]
    scores = np.array([squared_scores(each, TRUE * mixing) for each in found])
    # A complex normal error is within k σ with a probability of 1 − exp(−k²).
    assert np.mean(scores < 1) == pytest.approx(1 - np.exp(-1), abs=0.06)
    assert np.mean(scores < 4) == pytest.approx(1 - np.exp(-4), abs=0.015)
    assert found[0].noise_rms == pytest.approx(1e-4, rel=0.05)
    assert found[0].distortion.max() < 0.005
    assert diagnostics(found[0], 1e-4) == []


def test_a_cubic_amplifier_shows_the_gain_and_distortion_of_theory():
    stage = Stage(amplifier=lambda f: f + 0.5 * f**3, noise=1e-6)
    found = stage.measured()
    f = np.array([MULTISINE.steady(trial.command) for trial in stage.trials[-6:]])
    gain = 1 + 0.5 * np.mean(f**4) / np.mean(f**2)  # Bussgang's: what is left is uncorrelated
    left = np.std(stage.amplifier(f) - gain * f) / np.std(gain * f)
    assert np.median((found.values / TRUE).real) == pytest.approx(gain, rel=0.005)
    assert found.distortion[0] == pytest.approx(left, rel=0.3)
    assert (found.std > 30 * found.noise_std).all()
    assert squared_scores(found, gain * TRUE).mean() == pytest.approx(1, abs=0.35)


def test_an_even_nonlinearity_and_an_offset_stay_out_of_the_response():
    stage = Stage(amplifier=lambda f: f + 0.5 * f**2, noise=0.0)
    stage.offset = 3.0
    assert stage.measured().values == pytest.approx(TRUE, rel=1e-6)


@pytest.mark.parametrize("gain", [1e-2, 1.0, 1e2, 1e5])
def test_whatever_the_gain_it_starts_gently_and_stays_well_within_the_limits(gain):
    stage = Stage([[gain]], noise=1e-6)
    found = stage.measured(command=1.0, error=1.0)
    commands, errors = stage.peaks("command"), stage.peaks("error")
    assert commands[0] < 2e-5
    assert commands.max() <= 1.0
    assert errors.max() < 0.4
    assert commands[-1] > 0.7 or errors[-1] > 0.1, "it uses the available margin"
    assert not any(trial.command[[0, -1]].any() for trial in stage.trials)
    assert found.values == pytest.approx(gain * TRUE, rel=0.02)


def test_a_stage_with_an_offset_is_excited_within_the_remaining_margin():
    stage = Stage([[100.0]])
    stage.offset = 0.9
    stage.measured(error=1.0)
    assert 0.91 < stage.peaks("error").max() < 0.95


def test_an_active_error_limit_shifts_the_effort_to_low_gain_frequencies():
    stage = Stage()
    stage.measured(command=100.0, error=1.0)
    spectrum = np.abs(np.fft.rfft(MULTISINE.steady(stage.trials[-1].command)[0, :, 0]))
    assert spectrum[MULTISINE.lines[-1]] > 10 * spectrum[MULTISINE.lines[0]]


@pytest.mark.parametrize("saturation", [0.01, 0.3, 0.8])
def test_saturated_trials_are_not_used(saturation):
    stage = Stage(noise=0.0, saturation=saturation)
    found = stage.measured()
    assert any(trial.saturated for trial in stage.trials)
    assert saturation / 4 < found.peak_command[0] <= saturation
    assert found.values == pytest.approx(TRUE, rel=1e-6)


@pytest.mark.parametrize(
    ("amplifier", "warning"),
    [
        (lambda f: lfilter([0.01], [1, -0.995], f, axis=0), "still rises"),
        (lambda f: f * np.linspace(1, 1.3, len(f))[:, None], "periods differ"),
        (lambda f: f - f.clip(-0.3, 0.3), "not linear"),
    ],
)
def test_a_slow_a_drifting_and_a_sticking_stage_each_get_a_warning(amplifier, warning):
    raised = diagnostics(Stage(amplifier=amplifier).measured(), 1e-4)
    assert any(warning in each for each in raised)


def test_an_actuator_that_always_saturates_ends_the_measurement():
    with pytest.raises(MeasurementError, match="saturates even at a very small command"):
        Stage(saturation=0.0).measured()


def test_an_input_that_moves_nothing_is_named():
    with pytest.raises(MeasurementError, match="input 1 gave no response"):
        Stage([[1.0, 0.0]]).measured()


@pytest.mark.parametrize(("noise", "offset"), [(0.2, 0.0), (1e-6, 2.0)])
def test_the_excitation_never_grows_on_a_stage_without_margin_at_rest(noise, offset):
    stage = Stage(noise=noise)
    stage.offset = offset
    with pytest.raises(MeasurementError, match="too near its limit"):
        stage.measured(error=1.0)
    assert stage.peaks("command").max() < 2e-5
