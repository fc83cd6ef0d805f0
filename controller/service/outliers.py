"""Detecting a trial whose error is far from its prediction, as after a bump or a sensor glitch.

The prediction is the last accepted error less J Δf, the effect of the change of command. The model
may be wrong, so that effect is first fitted to the trial in gain and delay. What is left, the
residual, may be as large as the effect itself, as half the last error, and as a few times the
noise. Each is measured on every axis, as an RMS and as a peak, which finds a short disturbance in a
long trial.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from sparse_ilc.controller.learning.model import LinearModel
from sparse_ilc.controller.lti.convolution import Convolution
from sparse_ilc.protocol.signals import Array

GAIN, DELAY = 3.0, 5  # the largest errors of the model that are fitted; the delay is in samples
MARGIN = 3.0  # over the residuals that noise, and the model's error in the last trials, explain
OF_THE_ERROR = 0.5
ROUNDING = 1e-6  # of the largest error so far: without noise, residuals below it come and go
HISTORY = 12  # trials


class _Sizes(NamedTuple):
    """Each is `(2, outputs)`: the RMS and the peak."""

    residual: Array
    effect: Array
    error: Array


class OutlierWatch:
    """For one move. It has no prediction for that move's first trial."""

    def __init__(self, model: LinearModel, reference: Array) -> None:
        self._response = Convolution(model.impulse_response(len(reference)))
        self._last: tuple[Array, Array] | None = None  # command and error
        self._history: deque[_Sizes] = deque(maxlen=HISTORY)
        self._scale = 0.01 * float(
            np.abs(reference).max()
        )  # a typical error, until one is measured

    def add(self, command: Array, error: Array) -> None:
        """A trial that is learned from."""
        if self._last:
            self._history.append(self._compare(command, error))
        self._last = command, error
        self._scale = max(self._scale, float(np.abs(error).max()))

    def outlier_reason(self, command: Array, error: Array, noise: Array) -> str | None:
        """Why the next trial is an outlier, or None. `noise` is the RMS at rest, or 0."""
        if not self._last:
            return None
        sizes, before = self._compare(command, error), _size(self._last[1])
        crest = np.array([[1.0], [math.sqrt(2 * math.log(2 * len(error)))]])  # of Gaussian noise
        floor = math.sqrt(2) * crest * noise + ROUNDING * self._scale
        allowed = np.sqrt(
            (self._model_error(floor) * sizes.effect) ** 2
            + (OF_THE_ERROR * before) ** 2
            + (MARGIN * np.maximum(floor, self._usual_residual())) ** 2
        )
        # An error that has not grown does no harm, and it may be the last one that was disturbed.
        outlying = ((sizes.residual > allowed) & (sizes.error > before)).any(axis=0)
        if not outlying.any():
            return None
        axis = int(np.argmax(outlying))
        where = f" of axis {axis}" * (len(outlying) > 1)
        return f"the error{where} is up to {sizes.residual[1, axis]:.3g} from its prediction"

    def _model_error(self, floor: Array) -> Array:
        """The residual to expect for each unit of effect. A missing resonance makes it large."""
        ratio = np.ones_like(floor)
        for residual, effect, _ in list(self._history)[-2:]:
            excess = np.maximum(residual - 2 * floor, 0.0)
            ratio = np.maximum(ratio, MARGIN * excess / np.where(effect > 0, effect, np.inf))
        return ratio

    def _usual_residual(self) -> Array | float:
        """A stage may be noisier in motion than at rest, but no noisier than its latest errors."""
        if not self._history:
            return 0.0
        residuals, _, errors = zip(*self._history, strict=True)
        usual = np.percentile(residuals, 75, axis=0)
        return np.asarray(np.minimum(usual, 2 * np.max(errors[-3:], axis=0)))

    def _compare(self, command: Array, error: Array) -> _Sizes:
        assert self._last
        effect, fall = self._response.of(command - self._last[0]), self._last[1] - error
        padded = np.pad(effect, ((DELAY, DELAY), (0, 0)), mode="edge")
        best = fall
        for shift in range(2 * DELAY + 1):
            shifted = padded[shift : shift + len(fall)]
            energy = (shifted**2).sum(axis=0)
            gain = (shifted * fall).sum(axis=0) / np.where(energy > 0, energy, np.inf)
            residual = fall - np.clip(gain, -GAIN, GAIN) * shifted
            best = np.where(_size(residual)[0] < _size(best)[0], residual, best)
        return _Sizes(_size(best), _size(effect), _size(error))


def _size(signal: Array) -> Array:
    return np.array([np.sqrt((signal**2).mean(axis=0)), np.abs(signal).max(axis=0)])
