"""The explicit law f⁺ = Q (f + α L e), projected on the limits."""

import numpy as np

from sparse_ilc.controller.learning.laws.base import ANALYSIS, Law
from sparse_ilc.controller.learning.laws.filters import Filter, user_filter, zero_phase_low_pass
from sparse_ilc.controller.learning.laws.inverse import StableInverse
from sparse_ilc.controller.learning.laws.projection import Projection
from sparse_ilc.controller.learning.options import Options
from sparse_ilc.controller.learning.specification import ProblemSpec
from sparse_ilc.controller.learning.update import Update
from sparse_ilc.controller.learning.weighted_model import WeightedModel
from sparse_ilc.controller.learning.weights import constant_weights
from sparse_ilc.controller.validation import Array, Complex, above

DEFAULT_Q_ORDER = 2
CHANGE_WEIGHT = 1e-3  # fraction of the model's gain; it makes the projection unique


class ExplicitLaw(Law):
    """At a limit, it keeps the predicted error nearest to that of the unlimited command."""

    def __init__(self, spec: ProblemSpec) -> None:
        super().__init__(spec)
        model, samples, options = spec.model, spec.samples, spec.options
        self._alpha = above(0, options.get("alpha", 1.0), "alpha")
        gains = np.tile(WeightedModel(spec).axis_scale, (samples, 1))
        weights: Options = {"w_e": options.get("w_e", 1.0), "w_df": CHANGE_WEIGHT * gains}
        metric = ProblemSpec(model, samples, "norm-optimal", weights)
        self._within_limits = Projection(spec, metric)
        self._q, self._l = _q_filter(spec), _l_filter(spec, metric)

    def next(self, command: Array, error: Array) -> Update:
        corrected = command + self._alpha * self._l.of(error)
        return self._within_limits(self._q.of(corrected), command, error)

    def matrices(self) -> tuple[Array, Array]:
        self.spec.require_dense(ANALYSIS)
        q = self._q.matrix()
        return q, self._alpha * q @ self._l.matrix()

    def responses(self, frequencies: Array) -> tuple[Complex, Complex] | None:
        q, learning = self._q.response(frequencies), self._l.response(frequencies)
        if q is None or learning is None:
            return None
        return q, np.asarray(self._alpha * q @ learning)


def _q_filter(spec: ProblemSpec) -> Filter:
    options, axes, dt = spec.options, spec.model.inputs, spec.model.dt
    q = options.get("Q")
    if "q_cutoff" not in options:
        return user_filter(1.0 if q is None else q, "Q", (axes, axes), spec.samples, dt)
    if q is not None:
        raise ValueError("Q and q_cutoff both set the Q filter; keep one of them")
    order = options.get("q_order", DEFAULT_Q_ORDER)
    return zero_phase_low_pass(options["q_cutoff"], order, axes, spec.samples, dt)


def _l_filter(spec: ProblemSpec, metric: ProblemSpec) -> Filter:
    model, given = spec.model, spec.options.get("L")
    if given is None:
        squares = constant_weights(metric.error_weight, model.outputs)
        if squares is None:
            raise ValueError(
                "w_e must be constant in time for explicit ILC; give one for each axis"
            )
        return StableInverse(spec, np.sqrt(squares), WeightedModel(metric).axis_scale)
    return user_filter(given, "L", (model.inputs, model.outputs), spec.samples, model.dt)
