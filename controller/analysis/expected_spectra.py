"""The error spectra that a run's own model predicts, to compare with the measured ones.

For a linear law they are those of Theorem 2 of Oomen and Rojas (see `linear_laws.py`). For any
other, the trial-varying error is the noise plus the model's response to the commands' variation.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sparse_ilc.controller.analysis.error_split import split_errors
from sparse_ilc.controller.analysis.linear_laws import LinearLearner, limit_spectrum
from sparse_ilc.controller.learning.model import LinearModel, scaled
from sparse_ilc.controller.lti.convolution import Convolution
from sparse_ilc.controller.validation import Array, Complex, Indices


class Expected(NamedTuple):
    """Power spectra, `(frequencies, outputs)`. That of white noise equals its variance."""

    noise: Array
    varying: Array
    repeating: Array | None  # only Theorem 2 gives it
    by_theorem: bool


@dataclass(frozen=True, eq=False)
class Predictor:
    model: LinearModel
    controller: LinearModel | None
    feeds_reference: bool
    noise_rms: Array  # at rest
    learner: LinearLearner | None  # if the law is linear

    def gain(self, command_change: Array, first_error: Array, last_error: Array) -> float:
        """The factor on the model that best explains what the learning achieved."""
        modelled = self._response(len(first_error)).of(command_change)
        weights = 1 / np.maximum((first_error**2).sum(axis=0), np.finfo(float).tiny ** 0.5)
        explained, whole = (
            (weights * modelled * each).sum() for each in (first_error - last_error, modelled)
        )
        return float(explained / whole) if whole > 0 and explained > 0 else 1.0

    def expected(
        self, lines: Indices, gain: float, commands: Sequence[Array], feedback_only: Array | None
    ) -> Expected:
        """At these `lines` of a trial's Fourier transform. `feedback_only` is over all lines."""
        samples, truth = len(commands[0]), scaled(self.model, gain)
        hertz = lines / (samples * truth.dt)
        noise = self._noise(hertz, truth)
        own = noise.diagonal(0, 1, 2).real
        if self.learner:
            start = 0.0 if feedback_only is None else feedback_only[lines]
            with suppress(ValueError):  # the law varies within the trial
                limit = limit_spectrum(
                    self.learner, hertz, noise=noise, repeating=start, truth=truth
                )
                repeating = None if feedback_only is None else limit.repeating
                return Expected(own, limit.varying, repeating, by_theorem=True)
        # A trial's noise is independent of its command, so their powers add.
        effects = [gain * effect for effect in map(self._response(samples).of, commands)]
        varying = own + split_errors(effects, truth.dt).spectrum[lines]
        return Expected(own, varying, None, by_theorem=False)

    def _response(self, samples: int) -> Convolution:
        return Convolution(self.model.impulse_response(samples))

    def _noise(self, hertz: Array, j: LinearModel) -> Complex:
        """White sensor noise as the loop shapes it, at the level that was measured at rest."""
        if not (self.controller or self.feeds_reference):
            return np.tile(np.diag(self.noise_rms**2).astype(complex), (len(hertz), 1, 1))
        controller = None if self.feeds_reference else self.controller
        shaped = sensitivity_from_j(j, controller, hertz) * self.noise_rms
        spectrum = shaped @ shaped.conj().mT
        widths = np.gradient(hertz) if len(hertz) > 1 else None
        variance = np.average(spectrum.diagonal(0, 1, 2).real, axis=0, weights=widths)
        scale = self.noise_rms / np.sqrt(np.where(variance > 0, variance, 1.0))
        return np.asarray(spectrum * np.outer(scale, scale))


def sensitivity_from_j(j: LinearModel, controller: LinearModel | None, hertz: Array) -> Complex:
    """S = I − J C. Without a `controller`, J is from the reference, and S = I − J."""
    following = j.frequency_response(hertz)
    if controller:
        following = following @ controller.frequency_response(hertz)
    return np.asarray(np.eye(j.outputs) - following)
