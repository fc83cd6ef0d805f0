"""Estimates, from the trials so far, the machine's J and its repeating error.

Theory of operation. A trial gives e = d − J f + noise. The repeating error d is modelled as a
random walk from trial to trial, which stands for drift, friction and whatever else a linear J
cannot describe.

A scalar Kalman filter averages the trials into one pair (f̄, ē), so that any command x is predicted
to give ē − J (x − f̄). On a steady machine the pair is the mean of all trials; on a changing one it
is the last trial. Relative to that pair, each new trial is a step f − f̄ with an effect ē − e. These
innovations are independent, so they are the data of a linear regression for J (`regression.py`).
The residual of the corrected J, beyond noise, measures the random walk. It sets the filter's gain
and lowers the step's weight. A part of the walk that keeps its direction is drift, and is added to
the next prediction.

With friction, a J fitted to the stage at rest has too little gain in motion, so steps overshoot.
The mean then moves along a step only as far as the measured error falls: a model-free line search.

A trial far from its prediction is set aside, and its command is played again. The next trial is
always accepted. If it confirms the outlier, the machine has changed, and earlier steps lose weight.
A model from small probes may miss the first full steps by far, so with it a trial that has halved
the error is no outlier.

Everything here is immutable, so a failed update changes nothing.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sparse_ilc.controller.learning.adaptation.noise import Noise
from sparse_ilc.controller.learning.adaptation.prior import MAX_TAPS, prior_around
from sparse_ilc.controller.learning.adaptation.regression import (
    NOISE_MARGIN,
    Posterior,
    convolution,
    power,
)
from sparse_ilc.controller.learning.model import LinearModel, bounded_response
from sparse_ilc.controller.lti.convolution import Convolution
from sparse_ilc.controller.validation import Array, Mask

MIN_TAPS = 2000  # of the given response, so that an exported model suits longer trials
NONLINEARITY = 3e-4  # the least relative standard deviation of a step's effect
FRICTION = 0.15  # of a step's effect: a smaller prediction error is no outlier
MAX_UNDERESTIMATE = 100.0  # the factor by which a step's energy may exceed its prediction
OUTLIER_NOISE, OUTLIER_MODEL = 2.0, 9.0  # times the variance of each
DEVIATIONS = 3.0  # standard deviations of a trial's noise energy that are not counted as a walk
FAR = 3.0  # times the noise's energy: a larger error is followed, not averaged
WALK_FACTOR = 4.0  # inflates the walk's variance: too little averaging costs less than too much
MIN_GAIN = 0.5  # after a line search, so that a mean that is out of date still fades
RECENT = 3  # trials
LATE = 10  # trials. A misfit after these is friction, which recurs, and not an early disturbance


@dataclass(frozen=True, eq=False)
class Mean:
    """(f̄, ē). `variance` is that of ē over one trial's: 1/n for the mean of n."""

    command: Array
    error: Array
    variance: float = 1.0


@dataclass(frozen=True, eq=False)
class Estimate:
    weights: Array  # squared, of the error: `(samples, outputs)`
    posterior: Posterior
    noise: Noise
    mean: Mean | None = None
    last: Mean | None = None  # the trial that was accepted last
    walks: tuple[Array, ...] = ()  # variances per sample, for each output
    changes: tuple[Array, ...] = ()  # of the repeating error, from trial to trial
    misfits: tuple[float, ...] = ()  # fractions of a step's effect that no uncertainty explains
    lasting_misfit: float = 0.0
    trials: int = 0  # accepted trials of this move
    has_outlier: bool = False  # whether the latest trial was set aside
    from_probes: bool = False  # no model was given

    @classmethod
    def of(cls, model: LinearModel, weights: Array, noise: Noise) -> "Estimate":
        taps = min(max(4 * len(weights), MIN_TAPS), MAX_TAPS)
        prior = prior_around(bounded_response(model, taps), len(weights))
        return cls(weights, Posterior.before_any_step(prior), noise)

    @property
    def samples(self) -> int:
        return len(self.weights)

    @property
    def response(self) -> Array:
        return self.posterior.response

    @property
    def variance(self) -> float:
        return self.mean.variance if self.mean else 1.0

    @property
    def misfit(self) -> float:
        """The relative prediction error to expect of the next step."""
        return max((self.lasting_misfit, *self.misfits))

    @property
    def played(self) -> Array:
        assert self.last
        return self.last.command

    def uncertainty(self, command: Array) -> Array:
        """What the model's uncertainty adds to the variance of a prediction, for each output."""
        assert self.mean
        return self.posterior.variance_of(command - self.mean.command)

    def effect(self, command: Array) -> Array:
        return self._convolution.of(command)

    def predicted(self, command: Array) -> Array:
        assert self.mean
        return self.mean.error - self.effect(command - self.mean.command)

    def for_another_move(self, weights: Array) -> "Estimate":
        return Estimate(weights, self.posterior, replace(self.noise, last_change=None))

    def including(self, command: Array, error: Array) -> "Estimate":
        trial = Mean(command, error)
        if not (self.mean and self.last):
            return replace(
                self, mean=trial, last=trial, noise=self.noise.including(error), trials=1
            )
        step, effect = command - self.mean.command, self.mean.error - error
        noise, predicted = (1 + self.variance) * self.noise.variance, self.effect(step)
        expected, innovation = power(predicted), power(effect - predicted)
        # A step below the noise was computed from that noise, and would bias the regression.
        is_informative = (
            np.maximum(expected, np.minimum(innovation, MAX_UNDERESTIMATE * expected)) > noise
        ).any()
        posterior, has_changed = self.posterior, self.outlying(command, error).any()
        if has_changed:
            if not self.has_outlier:
                return replace(self, has_outlier=True)
            whole = np.maximum(power(self.effect(command)), np.maximum(innovation, noise))
            posterior = posterior.after_change(np.sqrt(innovation / whole))
            # An innovation can be the effect of a step only if the command changed enough.
            moved = power(self.effect(command - self.played))
            is_its_effect = (moved > np.maximum(noise, innovation / MAX_UNDERESTIMATE)).any()
            is_informative = is_its_effect | (not self.posterior.has_steps)
        if not is_informative:
            return self._accepted(trial, posterior, 0.0)
        unexplained = innovation - NOISE_MARGIN * noise
        if (unexplained > 0).any():
            unexplained -= 2 * self.uncertainty(command)
        misfit = np.sum(np.maximum(unexplained, 0.0) / noise) / np.sum(expected / noise + 1)
        least = noise + NONLINEARITY**2 * np.maximum(power(effect), expected)
        posterior = posterior.including(step, effect, least)
        max_gain = self._line_search(effect) if posterior.is_nonlinear and not has_changed else 1.0
        return self._accepted(trial, posterior, min(misfit**0.5, 1.0), max_gain)

    def outlying(self, command: Array, error: Array) -> Mask:
        """The outputs on which a trial is further from its prediction than anything explains."""
        if not self.mean:
            return np.zeros(error.shape[1], np.bool_)
        innovation, noise = power(error - self.predicted(command)), self.noise.variance
        allowed = (OUTLIER_NOISE + 10 / math.sqrt(self.samples)) * (1 + self.variance) * noise
        allowed += FRICTION**2 * power(self.effect(command - self.played))
        allowed += OUTLIER_MODEL * (np.max(self.walks, axis=0) if self.walks else 0.0)
        if (innovation > allowed).any():
            allowed += OUTLIER_MODEL * self.uncertainty(command)
        has_halved = 4 * power(error) < power(self.mean.error)
        return (innovation > allowed) & ~(has_halved & self.from_probes)

    def _line_search(self, effect: Array) -> float:
        """The fraction of a step with this measured effect that leaves the least error."""
        assert self.mean
        along, size = (np.sum(self.weights * effect * each) for each in (self.mean.error, effect))
        return max(float(along / size), MIN_GAIN) if size else 1.0

    def _accepted(
        self, trial: Mean, posterior: Posterior, misfit: float, max_gain: float = 1.0
    ) -> "Estimate":
        assert self.last
        # Uses the model from before this trial, since the new model has fitted some of its noise.
        change = trial.error - self.last.error + self.effect(trial.command - self.last.command)
        will_recur = posterior.is_nonlinear and self.trials >= LATE
        return replace(
            self,
            posterior=posterior,
            noise=self.noise.including(trial.error, change),
            last=trial,
            changes=(*self.changes, change)[-2 * RECENT :],
            misfits=(*self.misfits, misfit)[-RECENT:],
            lasting_misfit=max(self.lasting_misfit, misfit if will_recur else 0.0),
            trials=self.trials + 1,
            has_outlier=False,
        ).filtered(trial, max_gain)

    def filtered(self, trial: Mean, max_gain: float) -> "Estimate":
        """One step of the Kalman filter, with a gain of at most `max_gain`."""
        mean = self.mean
        assert mean
        effect, variance = self.effect(trial.command - mean.command), self.noise.variance
        explained = (1 + mean.variance) * variance * (1 + DEVIATIONS * math.sqrt(2 / self.samples))
        walk = np.maximum(power(trial.error - mean.error + effect) - explained, 0.0)
        spread = (WALK_FACTOR * walk + NONLINEARITY**2 * power(effect)) / variance
        # Far above the noise, averaging gains nothing and would slow the next step.
        error_to_noise = np.sum(self.weights * trial.error**2) / np.sum(self.weights * variance)
        kalman = 1 - 1 / (
            1 + mean.variance + float(spread.max() + max(error_to_noise / FAR - 1, 0.0))
        )
        gain = min(kalman, max_gain)
        mean = Mean(
            mean.command + gain * (trial.command - mean.command),
            mean.error + gain * (trial.error - mean.error) + _drift(self.changes),
            kalman,
        )
        return replace(self, mean=mean, walks=(*self.walks, walk)[-RECENT:])

    @cached_property
    def _convolution(self) -> Convolution:
        return convolution(self.response, self.samples)


def _drift(changes: tuple[Array, ...]) -> Array | float:
    """The change to expect in the next trial, as far as the recent ones repeat those before."""
    if len(changes) < 2 * RECENT:
        return 0.0
    older, newer = (np.mean(half, axis=0) for half in np.split(np.array(changes), 2))
    larger = np.maximum(np.maximum(power(older), power(newer)), np.finfo(float).tiny)
    return np.asarray(np.clip(np.mean(older * newer, axis=0) / larger, 0.0, 1.0) * newer)
