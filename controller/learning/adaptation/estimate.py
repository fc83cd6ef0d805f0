"""What the trials so far say about the machine: its J, and the error that repeats.

Theory of operation. A trial gives e = d − J f + noise. The repeating error d takes a random walk
from trial to trial, which stands for drift, friction and all else that a linear J cannot hold.

A scalar Kalman filter averages the trials into one pair (f̄, ē), so that any command x is predicted
to give ē − J (x − f̄). On a steady machine that is the mean of all trials; on another, the last.
Against that pair, each new trial is a step f − f̄ with an effect ē − e. These innovations are
independent, so they go into a linear regression for J. What the corrected J leaves unexplained,
beyond noise, is the walk: it sets the filter's gain, and lowers the step's weight. A part of the
walk that keeps its direction is drift, and is added to the next prediction.

Under friction, J fitted to the stage at rest is too weak for it in motion, and steps overshoot. The
mean then moves along a step only to where the measured error is least: a line search without J.

A trial far from its prediction is set aside, and its command is played again. The next is accepted
whatever it shows. If it agrees, the machine has changed, and earlier steps count for less.

Everything here is immutable, so a failed update leaves no trace.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sparse_ilc.controller.learning.adaptation.noise import Noise
from sparse_ilc.controller.learning.adaptation.prior import MOST_TAPS, around
from sparse_ilc.controller.learning.adaptation.regression import (
    CHANCE,
    Posterior,
    convolution,
    power,
)
from sparse_ilc.controller.learning.model import LinearModel, bounded_response
from sparse_ilc.controller.lti.convolution import Convolution
from sparse_ilc.controller.validation import Array, Mask

FEWEST_TAPS = 2000  # of the given response, so that an exported model outlasts a short trial
NONLINEARITY = 3e-4  # no step's effect is trusted more closely than this fraction of itself
FRICTION = 0.15  # of a step's effect: a trial that misses by less is no outlier
UNDERRATED = 100.0  # in energy: how much stronger than the model says a step may turn out
OUTLIER_NOISE, OUTLIER_MODEL = 2.0, 9.0  # times the variance that each explains
DEVIATIONS = 3.0  # of a trial's noise energy, which is not taken for a walk
FAR = 3.0  # times the energy of the noise
WALK = 4.0  # following a steady machine costs less than averaging over one that changes
LEAST_GAIN = 0.5  # after a line search, so that a mean that is out of date still fades
RECENT = 3  # trials
LATE = 10  # trials, by which an early bump is undone: a later misfit is friction, and will return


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
    trials: int = 0  # that were accepted, of this move
    has_outlier: bool = False  # whether the latest trial was set aside

    @classmethod
    def of(cls, model: LinearModel, weights: Array, noise: Noise) -> "Estimate":
        taps = min(max(4 * len(weights), FEWEST_TAPS), MOST_TAPS)
        prior = around(bounded_response(model, taps), len(weights))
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
        """To expect of the next step."""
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
        expected, surprise = power(predicted), power(effect - predicted)
        # A step that drowns in the noise was made from that noise, and would bias the regression.
        measures = (np.maximum(expected, np.minimum(surprise, UNDERRATED * expected)) > noise).any()
        posterior, has_changed = self.posterior, self.outlying(command, error).any()
        if has_changed:
            if not self.has_outlier:
                return replace(self, has_outlier=True)
            whole = np.maximum(power(self.effect(command)), np.maximum(surprise, noise))
            posterior = posterior.after_change(np.sqrt(surprise / whole))
            # Only a surprise that came with a step can be that step's effect.
            moved = power(self.effect(command - self.played))
            is_its_effect = (moved > np.maximum(noise, surprise / UNDERRATED)).any()
            measures = is_its_effect | (not self.posterior.has_steps)
        if not measures:
            return self._accepted(trial, posterior, 0.0)
        unforeseen = surprise - CHANCE * noise
        if (unforeseen > 0).any():
            unforeseen -= 2 * self.uncertainty(command)
        misfit = np.sum(np.maximum(unforeseen, 0.0) / noise) / np.sum(expected / noise + 1)
        least = noise + NONLINEARITY**2 * np.maximum(power(effect), expected)
        posterior = posterior.including(step, effect, least)
        most_gain = self._line_search(effect) if posterior.is_nonlinear and not has_changed else 1.0
        return self._accepted(trial, posterior, min(misfit**0.5, 1.0), most_gain)

    def outlying(self, command: Array, error: Array) -> Mask:
        """The outputs on which a trial is further from its prediction than anything explains."""
        if not self.mean:
            return np.zeros(error.shape[1], np.bool_)
        surprise, noise = power(error - self.predicted(command)), self.noise.variance
        allowed = (OUTLIER_NOISE + 10 / math.sqrt(self.samples)) * (1 + self.variance) * noise
        allowed += FRICTION**2 * power(self.effect(command - self.played))
        allowed += OUTLIER_MODEL * (np.max(self.walks, axis=0) if self.walks else 0.0)
        if (surprise > allowed).any():
            allowed += OUTLIER_MODEL * self.uncertainty(command)
        return surprise > allowed

    def _line_search(self, effect: Array) -> float:
        """The fraction of a step with this measured effect that leaves the least error."""
        assert self.mean
        along, size = (np.sum(self.weights * effect * each) for each in (self.mean.error, effect))
        return max(float(along / size), LEAST_GAIN) if size else 1.0

    def _accepted(
        self, trial: Mean, posterior: Posterior, misfit: float, most_gain: float = 1.0
    ) -> "Estimate":
        assert self.last
        # By the model from before this trial: the new one has fitted some of its noise.
        change = trial.error - self.last.error + self.effect(trial.command - self.last.command)
        will_return = posterior.is_nonlinear and self.trials >= LATE
        return replace(
            self,
            posterior=posterior,
            noise=self.noise.including(trial.error, change),
            last=trial,
            changes=(*self.changes, change)[-2 * RECENT :],
            misfits=(*self.misfits, misfit)[-RECENT:],
            lasting_misfit=max(self.lasting_misfit, misfit if will_return else 0.0),
            trials=self.trials + 1,
            has_outlier=False,
        ).filtered(trial, most_gain)

    def filtered(self, trial: Mean, most_gain: float) -> "Estimate":
        mean = self.mean
        assert mean
        effect, variance = self.effect(trial.command - mean.command), self.noise.variance
        explained = (1 + mean.variance) * variance * (1 + DEVIATIONS * math.sqrt(2 / self.samples))
        walk = np.maximum(power(trial.error - mean.error + effect) - explained, 0.0)
        spread = (WALK * walk + NONLINEARITY**2 * power(effect)) / variance
        # Far above the noise a mean gains nothing, and would hold the next step back.
        height = np.sum(self.weights * trial.error**2) / np.sum(self.weights * variance)
        kalman = 1 - 1 / (1 + mean.variance + float(spread.max() + max(height / FAR - 1, 0.0)))
        gain = min(kalman, most_gain)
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
