"""The node's limits, and the effort that a command may need while J is uncertain.

The effort is feedforward plus feedback on the predicted error. Its standard deviation is estimated
from realisations of the model's posterior.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sparse_ilc.controller.learning.adaptation.estimate import Estimate
from sparse_ilc.controller.learning.adaptation.regression import convolution
from sparse_ilc.controller.learning.model import LinearModel
from sparse_ilc.controller.lti.convolution import Convolution
from sparse_ilc.controller.validation import Array

USABLE = 0.97  # of a limit
OF_HEADROOM = 0.4  # a step may always use this fraction of the gap from last effort to limit
MODEL_DEVIATIONS, NOISE_DEVIATIONS = 2.0, 6.0
SETTLING = 50  # samples, of a controller's derivative filter
REALISATIONS = 24  # of the model, from which the effort's uncertainty is found
FEW, FEW_DEVIATIONS = 4, 30.0  # far from the limit, a rough estimate with a wide margin is enough


@dataclass(frozen=True, eq=False)
class NodeLimits:
    """Arrays have a value for each input, and inf is no limit. `controller` is None if unknown."""

    command: Array
    effort: Array
    holding_effort: Array
    controller: LinearModel | None
    feeds_reference: bool = False
    standing_error: Array | None = None  # at rest, for each output
    owns_move: bool = False  # the machine runs the loop, and `command` bounds feedforward alone

    @property
    def command_limit(self) -> Array:
        return USABLE * self.command


class Fit(NamedTuple):
    """How well a step satisfies the effort limit."""

    fraction: float  # of the step that fits, even with the model's uncertainty
    excess: Array  # of the expected effort over the allowed effort


class Efforts:
    def __init__(self, node: NodeLimits, controller: LinearModel, samples: int) -> None:
        self._node, taps = node, controller.impulse_response(samples + SETTLING)
        self._feedback, self._noise_gains = (
            Convolution(taps[:samples]),
            (taps[:10] ** 2).sum(axis=0),
        )
        self._at_rest = node.holding_effort
        if node.standing_error is not None:  # it is constant, so it causes no derivative kick
            step_response = np.cumsum(taps @ node.standing_error, axis=0)
            self._at_rest = self._at_rest + step_response[SETTLING:] - step_response[:samples]

    def of(self, command: Array, error: Array) -> Array:
        """The effort that this command and error add to the effort at rest."""
        if self._node.feeds_reference:
            return self._feedback.of(error + command)
        return command + self._feedback.of(error)

    def whole(self, command: Array, error: Array) -> Array:
        return self._at_rest + self.of(command, error)

    def fit(self, estimate: Estimate, command: Array) -> Fit:
        node, samples, step = self._node, len(command), command - estimate.played
        expected, known = (
            self.whole(each, estimate.predicted(each)) for each in (command, estimate.played)
        )
        noise = NOISE_DEVIATIONS * np.sqrt(self._noise_gains @ estimate.noise.variance)
        # Where the effort already exceeds the usable limit, any step needs some of the headroom.
        headroom = np.maximum(node.effort - np.abs(known), 0.0)
        allowed = np.maximum(USABLE * node.effort - noise, np.abs(known) + OF_HEADROOM * headroom)
        for count, deviations in ((FEW, FEW_DEVIATIONS), (REALISATIONS, MODEL_DEVIATIONS)):
            variance = sum(
                self._feedback.of(convolution(taps, samples).of(step)) ** 2
                for taps in estimate.posterior.deviations(count)
            )
            spread, fraction = deviations * np.sqrt(variance / count), 1.0
            for sign in (-1, 1):
                growth, free = sign * (expected - known) + spread, allowed - sign * known
                fraction = (free[growth > free] / growth[growth > free]).min(initial=fraction)
            if fraction == 1:
                break
        return Fit(float(fraction), np.maximum(np.abs(expected) - allowed, 0.0))
