"""Learning from the mean of many trials, so that their noise does not reach the command.

e + J f is the error that a trial would have had without feedforward. Apart from noise it is the
same in every trial, once the command has converged and as long as the machine does not change.
Averaging starts when its change from trial to trial stops shrinking, and restarts when recent
trials differ from the mean by more than the noise explains.

A trial that differs grossly from the mean is either an outlier or a change of the machine. Only the
next trial can tell which, so the mean stays unchanged until then.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from sparse_ilc.controller.validation import Array

STILL_SHRINKING = 0.7  # the transient ends when a change has this fraction of the last one's energy
CHANGED = 2.0  # times the energy that noise explains; a short trial is allowed more
RECENT = 8  # the mean of this many trials reveals a drift that noise hides in a single trial
GROSS = 16.0  # times the energy that noise explains
ROUNDING = 1e-12  # fraction of a trial's energy
TINY = 1e-300  # replaces zero in a denominator
RETURNED = 0.5  # after an outlier, the next trial departs by less than this fraction of its energy


@dataclass(frozen=True, eq=False)
class Average:
    """Immutable, so that a failed update changes nothing. Energies are sums over each axis."""

    trials: int = 0
    mean: Array = field(default_factory=lambda: np.zeros(0))
    recent: tuple[Array, ...] = ()  # the last trials in the mean
    steps: tuple[Array, ...] = ()  # energies of the changes from trial to trial
    # After a departure: the average without that trial, and a new average that starts with it.
    undecided: "tuple[Average, Average] | None" = None
    verified: bool = False  # the next trial replays an outlier, so a departure in it is a change

    def including(self, trial: Array) -> "Average":
        if not self.trials:
            return Average(1, trial, (trial,))
        base = self._decided_by(trial)
        result = base.extended(trial)
        if result.trials > 1 or not base.steps or self.verified:
            return result
        departure = _energy(trial - base.mean)
        noise = base.noise * (1 + 1 / base.trials)
        if (departure <= GROSS * noise + ROUNDING * _energy(base.mean)).all():
            return result
        return replace(base if base.trials > 1 else result, undecided=(base, result))

    def _decided_by(self, trial: Array) -> "Average":
        if not self.undecided:
            return replace(self, verified=False)
        without, restarted = self.undecided
        before, now = (_energy(each - without.mean) for each in (restarted.mean, trial))
        # The axis that departed most, relative to its noise.
        axis = np.argmax(before / np.maximum(without.noise + ROUNDING * before, TINY))
        if now[axis] >= RETURNED * before[axis]:
            return restarted
        # If there was no mean yet, the update used the outlier, which starts a new transient.
        return without if without.trials > 1 else replace(restarted, steps=())

    def extended(self, trial: Array) -> "Average":
        step = _energy(trial - self.recent[-1])
        joined = Average(
            self.trials + 1,
            self.mean + (trial - self.mean) / (self.trials + 1),
            (*self.recent, trial)[-RECENT:],
            (*self.steps, step)[-4 * RECENT :],
        )
        if not self.steps or self._in_transient(step) or joined._has_changed(self.noise):
            return Average(1, trial, (trial,), (step,))
        return joined

    @property
    def noise(self) -> Array:
        return np.asarray(np.median(self.steps, axis=0) / 2)

    def _in_transient(self, step: Array) -> bool:
        return self.trials == 1 and bool((step < STILL_SHRINKING * self.steps[-1]).any())

    def _has_changed(self, noise: Array) -> bool:
        """Whether the last trial, or the last few, lie further from the others than noise would."""
        allowed = CHANGED + 10 / math.sqrt(len(self.mean))
        for few in (1, RECENT):
            others = self.trials - few
            if others >= few:
                offset = (np.mean(self.recent[-few:], axis=0) - self.mean) * self.trials / others
                if (_energy(offset) > allowed * noise * (1 / few + 1 / others)).any():
                    return True
        return False


def _energy(signal: Array) -> Array:
    return np.asarray((signal**2).sum(axis=0))
