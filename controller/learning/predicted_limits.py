"""`error_limit` and `effort_limit` as operators, for solvers that form no matrix of a whole trial.

Each limited axis is one *output*: a filter on the command x, plus what the last trial left.

    error    e⁺       = (e + J f)   − J x
    effort   x + C e⁺ = C (e + J f) + (I − C J) x
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from sparse_ilc.controller.learning.limits import ON_THE_COMMAND, checked_controller, limit_sizes
from sparse_ilc.controller.learning.model import LinearModel, bounded_response
from sparse_ilc.controller.lti.convolution import Convolution
from sparse_ilc.controller.validation import Array, Mask


class PredictedLimits:
    """|values| ≤ `sizes`. Both are `(samples, outputs)`, and a size of inf is no limit.

    `names` has each output's limit. `response` is the impulse response of G, the linear part of
    `values`, as `(samples, outputs, inputs)`.
    """

    def __init__(
        self,
        model: LinearModel,
        values: Mapping[str, ArrayLike],
        window: Mask,
        controller: LinearModel | None,
    ) -> None:
        """`values` maps each limit's name to its value. `error_limit` applies only in `window`."""
        samples, inputs = len(window), model.inputs
        self.names: list[str] = []
        self.controller: LinearModel | None = None
        self._limits = [name for name in values if name not in ON_THE_COMMAND]
        sizes, responses = [np.zeros((samples, 0))], [np.zeros((samples, 0, inputs))]
        if self._limits:
            taps = bounded_response(model, samples)
            self._model = Convolution(taps)
        for name in self._limits:
            if name == "error_limit":
                size = limit_sizes(values[name], name, samples, model.outputs)
                sizes.append(np.where(window[:, None], size, np.inf))
                responses.append(-taps)
            else:
                sizes.append(limit_sizes(values[name], name, samples, inputs))
                self.controller = checked_controller(controller, model)
                self._feedback = Convolution(bounded_response(self.controller, samples))
                loop = [self._feedback.of(taps[:, :, axis]) for axis in range(inputs)]
                responses.append(-np.stack(loop, axis=2))
                responses[-1][0] += np.eye(inputs)
            self.names += [name] * sizes[-1].shape[1]
        self.sizes: Array = np.hstack(sizes)
        self.response: Array = np.concatenate(responses, axis=1)
        self._filter = Convolution(self.response) if self.names else None

    def times(self, x: Array) -> Array:
        """G x."""
        return self._filter.of(x) if self._filter else np.zeros(self.sizes.shape)

    def transposed_times(self, multipliers: Array) -> Array:
        """Gᵀμ, as a command."""
        if not self._filter:
            return np.zeros(self.response.shape[::2])
        return self._filter.transposed(multipliers)

    def values(self, x: Array, command: Array, error: Array) -> Array:
        """The outputs for `x`, after a trial of `command` that gave `error`.

        They are formed from the change of the command, so that a small error keeps its digits.
        """
        if not self.names:
            return np.zeros(self.sizes.shape)
        predicted = error - self._model.of(x - command)
        return np.hstack(
            [
                predicted if name == "error_limit" else x + self._feedback.of(predicted)
                for name in self._limits
            ]
        )
