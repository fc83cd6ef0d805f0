"""The posterior works on a few columns and samples at a time; whole matrices give the same."""

import numpy as np
import pytest
from scipy.signal import lfilter

from sparse_ilc.controller.learning.adaptation import regression
from sparse_ilc.controller.learning.adaptation.prior import prior_around


@pytest.mark.parametrize("inputs", [1, 2])
def test_the_uncertainty_is_that_of_the_covariance_of_the_taps(inputs, monkeypatch):
    monkeypatch.setattr(regression, "BLOCK", 80)
    random = np.random.default_rng(inputs)
    response = random.normal(size=(70, 1, inputs)) * 0.9 ** np.arange(70)[:, None, None]
    command, effect = random.normal(size=(190, inputs)), random.normal(size=(190, 1))
    posterior = regression.Posterior.before_any_step(prior_around(response, 190))
    posterior = posterior.including(command, effect, np.ones(1))
    basis, factor = posterior.prior.basis, posterior.outputs[0].factor
    taps = np.array([basis @ rows for rows in np.split(factor, inputs)])  # per unit of white noise

    expected = np.linalg.norm(np.fft.rfft(taps, 200, axis=1), axis=2).T
    assert posterior.spectrum(200)[2][:, 0] == pytest.approx(expected, rel=1e-9)
    effects = [sum(map(lfilter, each, [1] * inputs, command.T)) for each in taps.transpose(2, 0, 1)]
    assert posterior.variance_of(command) == pytest.approx(np.sum(np.square(effects)) / 190)
