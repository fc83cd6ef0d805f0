"""Identifies a first model when none was given, from one small probe of each input.

A probe is the sign of the error, where the error is large. It has the low frequencies that the
command will need, and edges that excite the fast response. It needs no reference, which `step` may
not have.
"""

from dataclasses import dataclass, replace

import numpy as np

from sparse_ilc.controller.learning.adaptation.estimate import NONLINEARITY
from sparse_ilc.controller.learning.adaptation.noise import Noise
from sparse_ilc.controller.learning.adaptation.prior import uninformed
from sparse_ilc.controller.learning.adaptation.regression import Posterior, power
from sparse_ilc.controller.learning.certificate import UncertifiedError
from sparse_ilc.controller.validation import Array

LARGE = 0.3  # of the error's peak
CLEAR, VISIBLE = 4.0, 1.5  # times the noise of two trials: the effect to aim at, and to accept
TARGET_EFFECT = 0.15  # of the error: the effect that a repeated, stronger probe aims for
GROWTH = 1.5  # a probe is repeated only if it can grow by this factor
BANDWIDTH = 0.1  # a response's energy is about this fraction of its squared gain for a probe


@dataclass(frozen=True, eq=False)
class Probing:
    noise: Noise
    trials: tuple[tuple[Array, Array], ...] = ()  # commands and errors; the first is the baseline

    def including(self, command: Array, error: Array) -> "Probing":
        trials = (*self.trials, (command, error))
        return replace(self, noise=self.noise.including(error), trials=trials)

    def is_complete(self, largest: Array) -> bool:
        return all(self._is_probed(axis, most) for axis, most in enumerate(largest))

    def next_probe(self, largest: Array) -> tuple[int, float | None]:
        """The input to probe, and the amplitude unless it is that input's first probe."""
        axis = next(axis for axis, most in enumerate(largest) if not self._is_probed(axis, most))
        if not (steps := self._steps(axis)):
            return axis, None
        (step, effect), noise = steps[-1], 2 * self.noise.variance
        size = float(np.abs(step[:, axis]).max())
        if self._is_largest(axis, largest[axis]):
            raise UncertifiedError(
                f"a probe of {size:.4g} on input {axis} changes the error by no more than the "
                "noise, so there is no model to learn with. Check that the command reaches the "
                "machine; then raise command_limit, any rate_limit and the node's limit, or give a "
                "model"
            )
        target = np.maximum(TARGET_EFFECT**2 * power(self.trials[0][1]), (3 * CLEAR) ** 2 * noise)
        return axis, size * max(
            float(np.sqrt(target / np.maximum(power(effect), noise)).min()), 2.0
        )

    def shape(self, axis: int) -> Array:
        """The shape of a probe for that input: −1, 0 or 1 in each sample."""
        error = self.trials[0][1]
        signal_to_noise = power(error) / self.noise.variance
        own = axis < len(signal_to_noise) and signal_to_noise[axis] > 100
        track = error[:, axis if own else signal_to_noise.argmax()]
        return np.asarray(np.sign(track) * (np.abs(track) >= LARGE * np.abs(track).max()))

    def response(self) -> Array:
        (command, error), variance = self.trials[0], self.noise.variance
        probes = [self._steps(axis)[-1] for axis in range(command.shape[1])]
        gains = [
            np.maximum(power(effect) - 2 * variance, variance / 10) / power(step)[axis]
            for axis, (step, effect) in enumerate(probes)
        ]
        posterior = Posterior.before_any_step(uninformed(BANDWIDTH * np.array(gains).T, len(error)))
        for step, effect in probes:
            least = 2 * variance + NONLINEARITY**2 * power(effect)
            posterior = posterior.including(step, effect, least)
        return posterior.response

    def _steps(self, axis: int) -> list[tuple[Array, Array]]:
        """The steps from the baseline that moved this input, with their effects."""
        (command, error), *later = self.trials
        return [(f - command, error - e) for f, e in later if (f != command)[:, axis].any()]

    def _is_probed(self, axis: int, most: float) -> bool:
        if not (steps := self._steps(axis)):
            return False
        shown = np.sqrt(power(steps[-1][1]) / (2 * self.noise.variance)).max()
        return bool(shown >= (VISIBLE if self._is_largest(axis, most) else CLEAR))

    def _is_largest(self, axis: int, most: float) -> bool:
        """Whether the latest probe was near `most`, or another limit stopped it from growing."""
        *earlier, latest = (np.abs(step[:, axis]).max() for step, _ in self._steps(axis))
        return bool(GROWTH * latest > most or latest < GROWTH * max(earlier, default=0.0))
