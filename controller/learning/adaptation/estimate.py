"""What the trials so far say about the machine: its J, and the error that repeats.

Theory of operation. A trial gives e = d − J f + noise. The repeating error d takes a random walk
from trial to trial, which stands for drift, friction and all else that a linear J cannot hold.

A scalar Kalman filter averages the trials into one pair (f̄, ē), so that any command x is predicted
to give ē − J (x − f̄). On a steady machine that is the mean of all trials; on another, the last.
Against that pair, each new trial is a step f − f̄ with an effect ē − e. These innovations are
independent, so they go into a linear regression for J. What the corrected J leaves unexplained,
beyond noise, is the walk: it sets the filter's gain, and lowers the step's weight. A part of the walk
that keeps its direction is drift, and is added to the next prediction.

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
from sparse_ilc.controller.learning.adaptation.regression import Posterior, convolution
from sparse_ilc.controller.learning.arguments import Array
from sparse_ilc.controller.learning.convolution import Convolution
from sparse_ilc.controller.learning.model import LinearModel, bounded_response

NONLINEARITY = 0.003  # no step's effect is trusted more closely than this fraction of itself
FRICTION = 0.15  # of a step's effect: a trial that misses by less is no outlier
UNDERRATED = 100.0  # in energy: how much stronger than the model says a step may turn out
OUTLIER_NOISE, OUTLIER_MODEL = 2.0, 9.0  # times the variance that each explains
DEVIATIONS = 3.0  # of a trial's noise energy, which is not taken for a walk
WALK = 4.0  # following a steady machine costs less than averaging over one that changes
RECENT = 3  # trials


@dataclass(frozen=True, eq=False)
class Mean:
    """(f̄, ē). `variance` is that of ē over one trial's: 1/n for the mean of n."""

    command: Array
    error: Array
    variance: float = 1.0


@dataclass(frozen=True, eq=False)
class Estimate:
    samples: int
    posterior: Posterior
    noise: Noise
    mean: Mean | None = None
    last: Mean | None = None  # the trial that was accepted last
    walks: tuple[Array, ...] = ()  # variances per sample, for each output
    changes: tuple[Array, ...] = ()  # of the repeating error, from trial to trial
    misfits: tuple[float, ...] = ()  # fractions of a step's effect that no uncertainty explains
    trials: int = 0  # that were accepted, of this move
    has_outlier: bool = False  # whether the latest trial was set aside

    @classmethod
    def of(cls, model: LinearModel, samples: int, noise: Noise) -> "Estimate":
        prior = around(bounded_response(model, min(max(4 * samples, 2000), MOST_TAPS)), samples)
        return cls(samples, Posterior.before_any_step(prior), noise)

    @property
    def response(self) -> Array:
        return self.posterior.response

    def effect(self, command: Array) -> Array:
        return self._convolution.of(command)

    def predicted(self, command: Array) -> Array:
        assert self.mean
        return self.mean.error - self.effect(command - self.mean.command)

    def for_another_move(self, samples: int) -> "Estimate":
        return Estimate(samples, self.posterior, replace(self.noise, last_change=None))

    def including(self, command: Array, error: Array) -> "Estimate":
        trial = Mean(command, error)
        if not (self.mean and self.last):
            return replace(
                self, mean=trial, last=trial, noise=self.noise.including(error), trials=1
            )
        step, effect = command - self.mean.command, self.mean.error - error
        noise, predicted = (1 + self.mean.variance) * self.noise.variance, self.effect(step)
        expected, surprise = power(predicted), power(effect - predicted)
        allowed = (OUTLIER_NOISE + 10 / math.sqrt(self.samples)) * noise
        # A step that drowns in the noise was made from that noise, and would bias the regression.
        measures = (np.maximum(expected, np.minimum(surprise, UNDERRATED * expected)) > noise).any()
        if not measures and (surprise <= allowed).all():
            return self._accepted(trial, self.posterior, 0.0)

        posterior, uncertainty = self.posterior, self.posterior.variance_of(step)
        walk = np.max(self.walks, axis=0) if self.walks else 0.0
        allowed += OUTLIER_MODEL * (uncertainty + walk) + FRICTION**2 * expected
        if (surprise > allowed).any():
            if not self.has_outlier:
                return replace(self, has_outlier=True)
            whole = np.maximum(power(self.effect(command)), np.maximum(surprise, noise))
            posterior = posterior.after_change(np.sqrt(surprise / whole))
            # Only a surprise that came with a step can be that step's effect.
            moved = power(self.effect(command - self.last.command))
            measures = self.trials == 1 or (moved > np.maximum(noise, surprise / UNDERRATED)).any()
        if not measures:
            return self._accepted(trial, posterior, 0.0)
        least = noise + NONLINEARITY**2 * np.maximum(power(effect), expected)
        unforeseen = np.maximum(surprise - 1.5 * noise - 2 * uncertainty, 0.0)
        misfit = float(np.sqrt(unforeseen / (expected + noise)).max())
        return self._accepted(trial, posterior.including(step, effect, least), min(misfit, 1.0))

    def _accepted(self, trial: Mean, posterior: Posterior, misfit: float) -> "Estimate":
        misfits = (*self.misfits, misfit)[-RECENT:]
        return replace(self, posterior=posterior, misfits=misfits)._filtered(trial)

    def _filtered(self, trial: Mean) -> "Estimate":
        mean, last = self.mean, self.last
        assert mean
        assert last
        change = trial.error - last.error + self.effect(trial.command - last.command)
        noise, changes = self.noise.including(trial.error, change), (*self.changes, change)
        effect, variance = self.effect(trial.command - mean.command), noise.variance
        explained = (1 + mean.variance) * variance * (1 + DEVIATIONS * math.sqrt(2 / self.samples))
        walk = np.maximum(power(trial.error - mean.error + effect) - explained, 0.0)
        spread = (WALK * walk + NONLINEARITY**2 * power(effect)) / variance
        gain = 1 - 1 / (1 + mean.variance + float(spread.max()))
        mean = Mean(
            mean.command + gain * (trial.command - mean.command),
            mean.error + gain * (trial.error - mean.error) + _drift(changes),
            gain,
        )
        return replace(
            self,
            noise=noise,
            mean=mean,
            last=trial,
            walks=(*self.walks, walk)[-RECENT:],
            changes=changes[-2 * RECENT :],
            trials=self.trials + 1,
            has_outlier=False,
        )

    @cached_property
    def _convolution(self) -> Convolution:
        return convolution(self.response, self.samples)


def _drift(changes: tuple[Array, ...]) -> Array | float:
    """The change to expect in the next trial, as far as the recent ones repeat those before."""
    if len(changes) < 2 * RECENT:
        return 0.0
    older, newer = (np.mean(half, axis=0) for half in np.split(np.array(changes[-2 * RECENT :]), 2))
    larger = np.maximum(np.maximum(power(older), power(newer)), np.finfo(float).tiny)
    return np.asarray(np.clip(np.mean(older * newer, axis=0) / larger, 0.0, 1.0) * newer)


def power(signal: Array) -> Array:
    return np.asarray(np.mean(signal**2, axis=0))
