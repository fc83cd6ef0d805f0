"""The explicit law f⁺ = Q (f + α L e), projected on the limits."""

import numpy as np

from sparse_ilc.controller.learning.criterion import Criterion
from sparse_ilc.controller.learning.laws.base import Law
from sparse_ilc.controller.learning.laws.filters import (
    Filter,
    stable_inverse,
    user_filter,
    zero_phase_low_pass,
)
from sparse_ilc.controller.learning.laws.projection import Projection
from sparse_ilc.controller.learning.options import Options
from sparse_ilc.controller.learning.specification import ProblemSpec
from sparse_ilc.controller.learning.update import Update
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
        gains = spec.criterion().axis_scale.reshape(samples, -1)
        weights: Options = {"w_e": options.get("w_e", 1.0), "w_df": CHANGE_WEIGHT * gains}
        metric = ProblemSpec(model, samples, "norm-optimal", weights)
        self._within_limits = Projection(spec, metric)
        self._q, self._l = _q_filter(spec), _l_filter(spec, metric.criterion())

    def next(self, command: Array, error: Array) -> Update:
        corrected = command.ravel() + self._alpha * (self._l.matrix @ error.ravel())
        return self._within_limits(self._q.matrix @ corrected, command, error)

    def matrices(self) -> tuple[Array, Array]:
        return self._q.matrix, self._alpha * self._q.matrix @ self._l.matrix

    def responses(self, frequencies: Array) -> tuple[Complex, Complex] | None:
        if not (self._q.response and self._l.response):
            return None
        q = self._q.response(frequencies)
        return q, np.asarray(self._alpha * q @ self._l.response(frequencies))


def _q_filter(spec: ProblemSpec) -> Filter:
    options, axes, dt = spec.options, spec.model.inputs, spec.model.dt
    q = options.get("Q")
    if "q_cutoff" not in options:
        return user_filter(1.0 if q is None else q, "Q", (axes, axes), spec.samples, dt)
    if q is not None:
        raise ValueError("Q and q_cutoff both set the Q filter; keep one of them")
    order = options.get("q_order", DEFAULT_Q_ORDER)
    return zero_phase_low_pass(options["q_cutoff"], order, axes, spec.samples, dt)


def _l_filter(spec: ProblemSpec, metric: Criterion) -> Filter:
    model, given = spec.model, spec.options.get("L")
    if given is None:
        squares = constant_weights(metric.w_e, model.outputs)
        if squares is None:
            raise ValueError(
                "w_e must be constant in time for explicit ILC; give one for each axis"
            )
        scale = metric.axis_scale[: model.inputs]
        return stable_inverse(model, spec.samples, np.sqrt(squares), scale)
    return user_filter(given, "L", (model.inputs, model.outputs), spec.samples, model.dt)
