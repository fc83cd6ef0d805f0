"""Any law that optimises, on a model that the trials correct. See `adaptation/estimate.py`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Self, cast

import numpy as np

from sparse_ilc.controller.learning.adaptation.estimate import Estimate, power
from sparse_ilc.controller.learning.adaptation.history import History
from sparse_ilc.controller.learning.adaptation.node_limits import NodeLimits
from sparse_ilc.controller.learning.adaptation.subproblem import Subproblems
from sparse_ilc.controller.learning.arguments import Array
from sparse_ilc.controller.learning.certificate import InfeasibleError
from sparse_ilc.controller.learning.laws.base import Law
from sparse_ilc.controller.learning.limits import limit_sizes
from sparse_ilc.controller.learning.model import LinearModel
from sparse_ilc.controller.learning.options import Options
from sparse_ilc.controller.learning.setting import Setting
from sparse_ilc.controller.learning.update import Update

DAMPINGS = (0.0, 0.0, 0.0, 0.3, 1.0, 2.0, 4.0, 8.0, 30.0)  # of J's largest gain, tried in turn
MISFIT_DAMPING = 0.1  # of that gain, while steps miss their prediction by all of their effect
TAU_RELATIVE = 1.05  # in place of a τ that a cautious step cannot reach yet

Keywords = dict[str, Any]


class AdaptiveLaw(Law):
    """Each update is made by a new fixed-model law, which `fixed_law` builds."""

    def __init__(self, setting: Setting, fixed_law: Callable[[Setting], Law]) -> None:
        super().__init__(setting)
        self._fixed_law = fixed_law
        self._options: Keywords = {
            key: value for key, value in setting.options.items() if key not in ("adapt", "average")
        }
        self.history = History.of(setting)
        self._latest = self._without_caution()  # which also checks the keywords
        self.lam = self._latest.lam

    @property
    def model(self) -> LinearModel:
        estimate = self.history.estimate
        if estimate is None:
            return self.setting.model
        return LinearModel.from_impulse_response(estimate.response, self.setting.model.dt)

    def use_node(self, noise_rms: Array, limits: NodeLimits | None) -> None:
        self.history = self.history.on_node(noise_rms, limits)

    def next(self, command: Array, error: Array) -> Update:
        history = self.history.including(command, error)
        if history.estimate is None:
            update = _unsolved(history.probe(self.message_bytes), "probe")
        elif history.estimate.has_outlier:
            update = _unsolved(command, "replay")
        else:
            update = self._within_effort(history, command)
        self.history = history
        return update

    def replay(self, command: Array, error: Array) -> None:
        self.history = self.history.including(command, error)

    @property
    def awaits_noise(self) -> bool:
        has_model = self.history.estimate is not None
        return self._options.get("lam") == "auto" and self.lam is None and has_model

    def measure_noise(self, command: Array, errors: Sequence[Array]) -> None:
        law = self._without_caution()
        law.measure_noise(command, errors)
        self.lam = law.lam

    def take_over(self, earlier: Self, last: Update) -> Update:
        before = earlier.history
        if before.estimate and before.estimate.has_outlier and before.estimate.last:
            last = earlier._within_effort(before, before.estimate.last.command)
        if before.estimate is None:  # a probe is no command to go on with
            last = _unsolved(0 * last.command, "probe")
        self.history, self.lam = before.for_another_move(self.setting), earlier.lam
        if self.setting.method != "basis":
            return super().take_over(earlier, last)
        self._latest = self._without_caution()
        return self._latest.take_over(earlier._latest, last)

    def matrices(self) -> tuple[Array, Array]:
        raise ValueError(
            "a learner that adapts changes from trial to trial, so it has no Q and L to analyse; "
            "norm-optimal, explicit and gradient ILC without adapt have"
        )

    def _method(self) -> tuple[str, Keywords]:
        """Of a fixed-model law that takes this one's keywords."""
        return self.setting.method, self._options

    def _smoothing(self, estimate: Estimate, played: Array) -> Array:
        return np.zeros(self.setting.model.inputs)

    def _best(self, problems: Subproblems, options: Keywords, damping: Array) -> Update:
        try:
            return self._solve(problems, self.setting.method, options, damping)
        except InfeasibleError as error:
            if error.limits != ("tau",):
                raise
            options = {key: value for key, value in options.items() if key != "tau"}
            options["tau_relative"] = TAU_RELATIVE
            update = self._solve(problems, self.setting.method, options, damping)
            estimate = problems.estimate
            progress = power(estimate.effect(update.command - problems.played))
            if (progress > 4 * estimate.noise.variance).any():
                return update
            raise

    def _solve(
        self, problems: Subproblems, method: str, options: Keywords, damping: Array
    ) -> Update:
        setting, command, error = problems.of(method, options, damping)
        law = self._fixed_law(setting)
        law.message_bytes, law.lam = self.message_bytes, law.lam or self.lam
        update = law.next(command, error)
        self._latest = law
        return update

    def _without_caution(self) -> Law:
        model, (method, options) = self.model, self._method()
        if self.history.estimate is None:
            model = LinearModel.from_impulse_response(
                np.ones((1, model.outputs, model.inputs)), model.dt
            )
        elif self.history.estimate.mean is None and not self.history.estimate.posterior.steps:
            model = self.setting.model  # few states suit the structured solver
        options = options | self.history.command_limit(options)
        return self._fixed_law(Setting(model, self.setting.samples, method, cast(Options, options)))

    def _within_effort(self, history: History, played: Array) -> Update:
        """Lowers the command's limit where the effort may exceed the node's; then shortens steps."""
        estimate, efforts = history.estimate, history.efforts
        assert estimate
        assert estimate.mean
        problems = Subproblems(self.setting, estimate, played, self._smoothing(estimate, played))
        options = self._options | history.command_limit(self._options)
        gains = self._weighted_gains(estimate).max(axis=0)
        least = MISFIT_DAMPING * max(estimate.misfits, default=0.0)
        for damping in DAMPINGS:
            update = self._within_error(problems, options, max(damping, least) * gains)
            excess = efforts.excess(estimate, played, update.command) if efforts else np.zeros(1)
            if not excess.any():
                self.lam = update.lam or self.lam
                return replace(update, averaged=round(1 / estimate.mean.variance))
            if not history.feeds_reference:
                limit = limit_sizes(options["command_limit"], "command_limit", *played.shape)
                lower = np.maximum(np.abs(update.command) - 1.5 * excess, np.abs(played))
                near = (excess > 0) & (lower > 0)
                options["command_limit"] = np.where(near, np.minimum(lower, limit), limit)
        return _unsolved(played, "repeat")

    def _within_error(self, problems: Subproblems, options: Keywords, damping: Array) -> Update:
        """An error limit would force a whole step. It waits until the model can promise it."""
        if "error_limit" not in options:
            return self._best(problems, options, damping)
        estimate, free = problems.estimate, {k: v for k, v in options.items() if k != "error_limit"}
        assert estimate.mean
        update = self._best(problems, free, damping)
        predicted = np.abs(estimate.predicted(update.command))
        limit = limit_sizes(options["error_limit"], "error_limit", *predicted.shape)
        limit = np.where(self.setting.window[:, None], limit, np.inf)
        variance = estimate.posterior.variance_of(update.command - estimate.mean.command)
        is_uncertain = (variance > 100 * estimate.noise.variance + power(predicted) / 100).any()
        if is_uncertain or (predicted <= limit).all():
            return update
        return self._best(problems, options, damping)

    def _weighted_gains(self, estimate: Estimate) -> Array:
        """Of each input on the weighted error, `(frequencies, inputs)`."""
        squares = np.abs(np.fft.rfft(estimate.response, axis=0)) ** 2
        weights = self.setting.squared_weights.max(axis=0)
        return np.asarray(np.sqrt(np.tensordot(squares, weights, (1, 0))))


def _unsolved(command: Array, solver: str) -> Update:
    return Update(
        command=command.copy(), solver=solver, coefficients=int(np.count_nonzero(command))
    )
