"""Any optimising law, on a model that the trials correct. `adaptation/estimate.py` has the theory.

Each update minimises the expected criterion under the model's uncertainty. If the predicted effort
may exceed the node's limit, the update is solved again with a lower command limit or more damping.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Self, cast

import numpy as np

from sparse_ilc.controller.learning.adaptation.estimate import Estimate
from sparse_ilc.controller.learning.adaptation.history import History
from sparse_ilc.controller.learning.adaptation.regression import power
from sparse_ilc.controller.learning.adaptation.subproblem import Subproblems
from sparse_ilc.controller.learning.certificate import InfeasibleError, UncertifiedError
from sparse_ilc.controller.learning.laws.base import Law
from sparse_ilc.controller.learning.laws.fixed import fixed_law
from sparse_ilc.controller.learning.limits import limit_sizes
from sparse_ilc.controller.learning.model import LinearModel
from sparse_ilc.controller.learning.options import Options
from sparse_ilc.controller.learning.specification import ProblemSpec
from sparse_ilc.controller.learning.update import HELD, PROBE, REPLAY, Update, unsolved
from sparse_ilc.controller.validation import Array

MAX_SOLVES = 7  # in one update, to satisfy the node's limits
MAX_LOWERINGS = 3  # how many of those solves may lower the command limit
MAX_DAMPING = 100.0  # times J's largest gain
# With friction, a step misses its prediction by a fraction of its effect, the misfit. The damping
# is interpolated between these points.
MISFITS, MISFIT_DAMPINGS = (0.3, 1.0), (0.0, 0.1)
TAU_RELATIVE = 1.05  # replaces a τ that a cautious step cannot reach yet

Keywords = dict[str, Any]
Solver = Callable[[float | None], Update]  # its argument is λ, or a first guess of λ


class AdaptiveLaw(Law):
    """Each update is made by a new fixed-model law. `latest_law` holds the θ of "basis"."""

    def __init__(self, spec: ProblemSpec) -> None:
        super().__init__(spec)
        self._options: Keywords = {
            key: value for key, value in spec.options.items() if key not in ("adapt", "average")
        }
        self.history = History.of(spec)
        self.latest_law = self._nominal_law()  # building it also checks the keywords
        self.lam = None if spec.method_spec.always_adapts else self.latest_law.lam

    @property
    def model(self) -> LinearModel:
        given, posterior = self.spec.model, self.history.posterior
        return given.from_impulse_response(posterior.response, given.dt) if posterior else given

    def next(self, command: Array, error: Array) -> Update:
        history = self.history.including(command, error)
        if not history.has_begun:
            update = unsolved(command, "closed-form")
        elif history.estimate is None:
            update = unsolved(history.probe(self.message_bytes), PROBE)
        elif history.estimate.has_outlier and self.spec.satisfies_command_limits(command):
            update = unsolved(command, REPLAY)
        else:
            update = self.step_within_effort(history)
        self.history = history
        return update

    def replay(self, command: Array, error: Array) -> None:
        self.history = self.history.including(command, error)

    @property
    def awaits_noise(self) -> bool:
        has_model = self.history.estimate is not None
        return self._options.get("lam") == "auto" and self.lam is None and has_model

    def measure_noise(self, command: Array, errors: Sequence[Array]) -> None:
        law = self._nominal_law()
        law.measure_noise(command, errors)
        self.lam = law.lam

    def take_over(self, earlier: Self, last: Update) -> Update:
        if last.solver == REPLAY:
            last = earlier.step_within_effort(earlier.history)
        elif last.solver == PROBE:
            last = unsolved(0 * last.command, PROBE)
        self.history, self.lam = earlier.history.for_another_move(self.spec), earlier.lam
        if not self.spec.method_spec.needs_reference:
            return super().take_over(earlier, last)
        self.latest_law = self._nominal_law()
        return self.latest_law.take_over(earlier.latest_law, last)

    def matrices(self) -> tuple[Array, Array]:
        raise ValueError(
            "a learner that adapts changes from trial to trial, so it has no Q and L to analyse; "
            "choose norm-optimal, explicit or gradient ILC without adapt"
        )

    def _nominal_law(self) -> Law:
        """A fixed-model law on the current model, which ignores its uncertainty."""
        model, (method, options) = self.model, self._method()
        if self.history.estimate is None:
            any_gain = np.ones((1, model.outputs, model.inputs))
            model = LinearModel.from_impulse_response(any_gain, model.dt)
        options = options | self.history.command_limit(options)
        return fixed_law(ProblemSpec(model, self.spec.samples, method, cast(Options, options)))

    def step_within_effort(self, history: History) -> Update:
        """Lowers the command's limit where the effort may exceed the node's, then damps steps."""
        estimate, efforts = history.estimate, history.efforts
        assert estimate
        played = estimate.played
        problems = Subproblems(self.spec, estimate, played, self._smoothing(estimate, played))
        options, on_node = dict(self._options), history.command_limit(self._options)
        squares = np.abs(np.fft.rfft(estimate.response, axis=0)) ** 2
        weights = self.spec.squared_weights.max(axis=0)
        gains = np.sqrt(np.tensordot(squares, weights, (1, 0)).max(axis=0))
        damping = float(np.interp(estimate.misfit, MISFITS, MISFIT_DAMPINGS))
        for tried in range(1, MAX_SOLVES + 1):
            update = self._within_error(problems, options, damping * gains)
            fraction, excess = efforts.fit(estimate, update.command) if efforts else (1, 0 * played)
            if history.exceeds_node(update.command):
                options |= on_node  # only when needed, since it slows the solver
            elif fraction == 1:
                break
            elif excess.any() and tried <= MAX_LOWERINGS and not history.feeds_reference:
                limit = limit_sizes(on_node["command_limit"], "command_limit", *played.shape)
                lower = np.maximum(np.abs(update.command) - 1.5 * excess, np.abs(played))
                near = (excess > 0) & (lower > 0)
                on_node = {"command_limit": np.where(near, np.minimum(lower, limit), limit)}
                options |= on_node
            else:  # a damped step is about 1 / (1 + damping²) of a full step
                shortening = max(0.85 * fraction, MAX_DAMPING**-2)
                damping = min(math.sqrt((1 + damping**2) / shortening - 1), MAX_DAMPING)
        else:
            if self.spec.satisfies_command_limits(played):
                return unsolved(played, HELD)
        self.lam = update.lam or self.lam
        return replace(update, averaged=round(1 / estimate.variance))

    def _within_error(self, problems: Subproblems, options: Keywords, damping: Array) -> Update:
        """An error limit would force a full step, so it applies only once the model is certain."""
        estimate, free = problems.estimate, {k: v for k, v in options.items() if k != "error_limit"}
        update = self._best(problems, free, damping)
        if "error_limit" not in options:
            return update
        predicted = np.abs(estimate.predicted(update.command))
        limit = limit_sizes(options["error_limit"], "error_limit", *predicted.shape)
        limit = np.where(self.spec.window[:, None], limit, np.inf)
        is_uncertain = estimate.uncertainty(update.command) > limit.min(axis=0) ** 2 / 10
        if is_uncertain.any() or (predicted <= limit).all():
            return update
        return self._best(problems, options, damping)

    def _solver(
        self, problems: Subproblems, method: str, options: Keywords, damping: Array
    ) -> Solver:
        spec, command, error = problems.of(method, options, damping)
        law = fixed_law(spec)
        law.message_bytes = self.message_bytes

        def solve(lam: float | None) -> Update:
            law.lam = lam or law.lam
            try:
                update = law.next(command, error)
            except UncertifiedError as failure:
                if isinstance(failure, InfeasibleError) or not problems.has_fallback(options):
                    raise
                return self._solver(problems, method, options | {"solver": "osqp"}, damping)(lam)
            if spec.method_spec.needs_reference:  # its θ carries over to another move
                self.latest_law = law
            return update

        return solve

    # Method "auto" overrides the next three methods.

    def _method(self) -> tuple[str, Keywords]:
        """The method and keywords of the underlying fixed-model law."""
        return self.spec.method, self._options

    def _smoothing(self, estimate: Estimate, played: Array) -> Array:
        return np.zeros(self.spec.model.inputs)

    def _best(self, problems: Subproblems, options: Keywords, damping: Array) -> Update:
        method, estimate = self.spec.method, problems.estimate
        try:
            return self._solver(problems, method, options, damping)(self.lam)
        except InfeasibleError as error:
            if error.limits != ("tau",):
                raise
            options = {key: value for key, value in options.items() if key != "tau"}
            options["tau_relative"] = TAU_RELATIVE
            update = self._solver(problems, method, options, damping)(self.lam)
            progress = power(estimate.effect(update.command - problems.played))
            if (progress > 4 * estimate.noise.variance).any():
                return update
            raise
