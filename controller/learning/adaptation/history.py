"""The state of an adaptive learner: its probes or its estimate, and the node's noise and limits."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sparse_ilc.controller.learning.adaptation.estimate import Estimate
from sparse_ilc.controller.learning.adaptation.node_limits import Efforts, NodeLimits
from sparse_ilc.controller.learning.adaptation.noise import Noise
from sparse_ilc.controller.learning.adaptation.probing import Probing
from sparse_ilc.controller.learning.adaptation.regression import Posterior
from sparse_ilc.controller.learning.certificate import UncertifiedError
from sparse_ilc.controller.learning.limits import limit_sizes
from sparse_ilc.controller.learning.model import LinearModel, is_unknown
from sparse_ilc.controller.learning.specification import ProblemSpec
from sparse_ilc.controller.learning.tuning.budget import read_budget
from sparse_ilc.controller.validation import Array

# The first probe is a fraction of the first of these that is known: the feedback effort,
# command_limit, and the node's limit, which may be only a guard against runaway.
OF_FEEDBACK, OF_COMMAND_LIMIT, OF_NODE_LIMIT = 0.1, 0.02, 1e-4
MAX_PROBE = 0.25  # fraction of the limit on the command


@dataclass(frozen=True, eq=False)
class History:
    spec: ProblemSpec
    state: Estimate | Probing
    node: NodeLimits | None = None

    @classmethod
    def of(cls, spec: ProblemSpec) -> "History":
        if is_unknown(spec.model):
            return cls(spec, Probing(Noise()))
        return cls(spec, Estimate.of(spec.model, spec.squared_weights, Noise()))

    @property
    def estimate(self) -> Estimate | None:
        return self.state if isinstance(self.state, Estimate) else None

    @property
    def has_begun(self) -> bool:
        """Whether a trial of this move has been included."""
        return bool(self.state.trials)

    @property
    def feeds_reference(self) -> bool:
        return bool(self.node and self.node.feeds_reference)

    @cached_property
    def efforts(self) -> Efforts | None:
        """The effort predictor; None unless the node's feedback controller is known."""
        if not self.node:
            return None
        controller = self.node.controller or self.spec.options.get("controller")
        return Efforts(self.node, controller, self.spec.samples) if controller else None

    @property
    def posterior(self) -> Posterior | None:
        """None until a trial has corrected the model."""
        posterior = self.estimate.posterior if self.estimate else None
        return posterior if posterior and posterior.has_steps else None

    def outlier_reason(self, command: Array, error: Array) -> str | None:
        """Why this trial would be set aside as an outlier; None if it would be accepted."""
        estimate = self.estimate
        if not estimate or estimate.has_outlier:
            return None
        if not (outlying := estimate.outlying(command, error)).any():
            return None
        axis = int(outlying.argmax())
        miss = np.abs(error - estimate.predicted(command))[:, axis].max()
        where = f" of axis {axis}" * (len(outlying) > 1)
        return f"the error{where} is up to {miss:.3g} from its prediction"

    def on_node(self, noise_rms: Array, node: NodeLimits | None) -> "History":
        noise = replace(self.state.noise, at_rest=noise_rms)
        return History(self.spec, replace(self.state, noise=noise), node)

    def for_another_move(self, spec: ProblemSpec) -> "History":
        state = self.estimate.for_another_move(spec.squared_weights) if self.estimate else None
        return History(spec, state or Probing(self.state.noise), self.node)

    def including(self, command: Array, error: Array) -> "History":
        if not (self.has_begun or error.any()):  # it shows neither noise nor anything to learn
            return self
        history = replace(self, state=self.state.including(command, error))
        probing = history.state
        if not isinstance(probing, Probing) or not probing.is_complete(history.largest_probe):
            return history
        model = LinearModel.from_impulse_response(probing.response(), self.spec.model.dt)
        estimate = Estimate.of(model, self.spec.squared_weights, Noise(probing.noise.at_rest))
        for trial in probing.trials:
            estimate = estimate.including(*trial)
        return replace(self, state=replace(estimate, from_probes=True))

    def command_limit(self, options: Mapping[str, Any]) -> dict[str, Array]:
        """The keyword `command_limit`, lowered to the node's limit where that is smaller."""
        if not self.node:
            return {}
        return {"command_limit": np.minimum(self._limit(options), self.node.command_limit)}

    def exceeds_node(self, command: Array) -> bool:
        return bool(self.node and (np.abs(command) > self.node.command_limit).any())

    def probe(self, message_bytes: Callable[[Array], int] | None) -> Array:
        """The next command, within the limits and any budget."""
        probing, spec = self.state, self.spec
        assert isinstance(probing, Probing)
        baseline, _ = probing.trials[0]
        axis, size = probing.next_probe(self.largest_probe)
        step = np.zeros_like(baseline)
        step[:, axis] = probing.shape(axis)
        size = min(size or self._first_size(step, axis), self.largest_probe[axis])
        rate = np.median(self._limit(spec.options, "rate_limit")[:, axis])
        if (width := math.ceil(2 * size / rate)) > 1:
            step[:, axis] = np.convolve(step[:, axis], np.full(width, 1 / width))[: len(step)]
        step, limit, budget = size * step, self._limit(spec.options), read_budget(spec.options)
        while step.any():
            command = np.clip(baseline + step, -limit, limit)
            if budget and message_bytes and budget.used(command, message_bytes) > 1:
                moving = np.flatnonzero(step[:, axis])
                step[moving[len(moving) // 2] :] = 0.0
            elif spec.satisfies_command_limits(command) and self._has_effort_for(command):
                return command
            else:
                step = step / 2 * (np.abs(step).max() > 1e-6 * size)
        raise UncertifiedError(
            "no probe fits within the limits and the budget; begin with a command of zero, "
            "raise them, or give a model"
        )

    def _has_effort_for(self, command: Array) -> bool:
        """Whether twice the probe's effort fits the limit: feedback may add as much again."""
        if not (self.efforts and self.node and isinstance(self.state, Probing)):
            return True
        baseline, error = self.state.trials[0]
        added = np.abs(self.efforts.of(command - baseline, 0 * error)).max(axis=0)
        taken = np.abs(self.efforts.whole(baseline, error)).max(axis=0)
        return bool((taken + 2 * added <= self.node.effort)[added > 0].all())

    def _first_size(self, shape: Array, axis: int) -> float:
        assert isinstance(self.state, Probing)
        own = float(np.median(self._limit(self.spec.options)[:, axis]))
        if self.efforts:
            baseline, error = self.state.trials[0]
            taken = np.abs(self.efforts.of(baseline, error)).max(axis=0)
            added = np.abs(self.efforts.of(shape, 0 * error)).max(axis=0)
            if added.any() and (ratio := taken[added.argmax()] / added.max()):
                return float(OF_FEEDBACK * ratio)
        if self.node and self.node.owns_move:  # its limit was chosen for the command alone
            own = min(own, float(self.node.command[axis]))
        if own < math.inf:
            return OF_COMMAND_LIMIT * own
        if self.node and self.node.command[axis] < math.inf:
            return float(OF_NODE_LIMIT * self.node.command[axis])
        raise UncertifiedError(
            "without a model, the safe size of the first probe is unknown; give command_limit"
        )

    @property
    def largest_probe(self) -> Array:
        limit = self._limit(self.command_limit(self.spec.options) or self.spec.options)
        return np.asarray(MAX_PROBE * np.median(limit, axis=0))

    def _limit(self, options: Mapping[str, Any], name: str = "command_limit") -> Array:
        shape = self.spec.samples, self.spec.model.inputs
        return limit_sizes(options.get(name, math.inf), name, *shape)
