"""The learning update, as users call it."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from sparse_ilc.controller.learning.adaptation.history import History
from sparse_ilc.controller.learning.adaptation.node_limits import NodeLimits
from sparse_ilc.controller.learning.averaging import Average
from sparse_ilc.controller.learning.certificate import UncertifiedError
from sparse_ilc.controller.learning.laws.adaptive import AdaptiveLaw
from sparse_ilc.controller.learning.laws.base import Law
from sparse_ilc.controller.learning.laws.factory import law_for
from sparse_ilc.controller.learning.methods import METHODS, SOLVERS
from sparse_ilc.controller.learning.model import LinearModel, bounded_response
from sparse_ilc.controller.learning.options import Columns, Options, checked_options
from sparse_ilc.controller.learning.specification import ProblemSpec
from sparse_ilc.controller.learning.tuning.validation import Repeats
from sparse_ilc.controller.learning.update import Update, unsolved
from sparse_ilc.controller.lti.convolution import Convolution
from sparse_ilc.controller.validation import Array, choice, count, finite_array, signal


class Learner:
    """Computes each next command f⁺ from the last one, f, and its error, e. Most methods minimise

        ½‖W_e e⁺‖² + ½‖W_f f⁺‖² + ½‖W_df (f⁺ − f)‖² + λ‖D f⁺‖₁,    e⁺ = e − J (f⁺ − f),

    within the limits. docs/learning.md has every method and keyword; the common ones are:

    method:        "auto", which corrects the model and needs no other keyword; "norm-optimal" (no
                   ℓ1 term), "lasso" (D = I), "fused" (D takes differences), "sparse-fused" (both),
                   "trend", "wavelet", "basis", "explicit", …
    adapt:         correct the model from the trials, and take small steps where it is uncertain.
    lam:           λ in the user's units, or "auto": three trials then repeat f, to show the noise.
    lam_relative:  in its place, λ as a share of λ_max, fixed by the first update.
    max_nonzeros, max_jumps, max_bytes:  in its place, a budget that every command keeps.
    w_e, w_f, w_df:  W, not squared: a number, `(samples,)`, `(axes,)`, `(samples, axes)`, or a
                   matrix that acts on `signal.ravel()`.
    debias:        refit without the ℓ1 term, keeping the zeros and the jump times.
    command_limit, rate_limit:  the largest magnitude of f⁺, and of its change in one sample.
    """

    def __init__(
        self,
        model: LinearModel,
        samples: int,
        method: str = "norm-optimal",
        **options: Unpack[Options],
    ) -> None:
        if not isinstance(model, LinearModel):
            raise TypeError(
                f"model must be a Model, not {type(model).__name__}; build one with "
                "Model.from_state_space, Model.from_impulse_response or Model.load"
            )
        given = checked_options(choice(method, "method", METHODS), options)
        choice(given.get("solver", "auto"), "solver", SOLVERS)
        self._law = law_for(ProblemSpec(model, count(samples, "samples"), method, given))
        self._last = Update(command=np.zeros((samples, model.inputs)), coefficients=0)
        self._average, self._repeats = Average(), Repeats()
        self._response = _response_if_averaging(self._law.spec)

    @property
    def lam(self) -> float | None:
        """λ; None until an update has fixed it, unless it was given as a number."""
        return self._law.lam

    @property
    def model(self) -> LinearModel:
        """J as the trials have corrected it; the given model, if the learner does not adapt."""
        return self._law.model

    def update(self, f: ArrayLike, e: ArrayLike) -> Update:
        """`f`, `(samples, inputs)`, is the command that was played; `e`, its measured error.

        Raises UncertifiedError rather than return a command that is not shown to be optimal, and
        its subclass InfeasibleError if no command keeps the limits.
        """
        began, spec = time.perf_counter(), self._law.spec
        command = signal(f, "f", spec.samples, spec.model.inputs)
        error = signal(e, "e", spec.samples, spec.model.outputs)
        with _finite_or_uncertified():
            if self._still_measures(command, error):
                return self._keep(self._repetition(command), began, 1)
            average, error = self._averaged(command, error)
            update = self._law.next(command, error)
            if not np.isfinite(update.command).all():
                raise FloatingPointError("overflow")
        self._average = average
        return self._keep(update, began, average.trials or update.averaged)

    def switch(
        self,
        reference: ArrayLike,
        *,
        columns: Columns | None = None,
        window: ArrayLike | None = None,
    ) -> Update:
        """Go on with another move: the last update, with the first command for that move.

        Method "basis" keeps θ, and takes a move of any length. The others keep their last command.
        `columns` and `window`, if given, replace the earlier ones. λ and a corrected model stay;
        an average is dropped.
        """
        began, spec = time.perf_counter() - self._last.seconds, self._law.spec
        move = np.atleast_1d(finite_array(reference, "reference"))
        move = signal(move, "reference", count(len(move), "its length"), spec.model.outputs)
        changes = {"reference": move, "columns": columns, "window": window}
        given = {key: value for key, value in changes.items() if value is not None}
        options = checked_options(spec.method, {**spec.options, **given})
        law = law_for(replace(spec, samples=len(move), options=options))
        with _finite_or_uncertified():
            update = law.take_over(self._law, self._last)
        law.message_bytes = self._law.message_bytes
        self._law, self._average, self._repeats = law, Average(), Repeats()
        self._response = _response_if_averaging(law.spec)
        return self._keep(update, began, update.averaged)

    def _still_measures(self, command: Array, error: Array) -> bool:
        if self._law.awaits_noise:
            repeats = self._repeats.including(command, error)
            if repeats.suffice:
                self._law.measure_noise(command, repeats.errors)
            self._repeats = repeats
        return self._law.awaits_noise

    def _repetition(self, command: Array) -> Update:
        if not self._law.spec.keeps_command_limits(command):
            raise ValueError(
                'lam = "auto" plays f again, and f passes command_limit or rate_limit; '
                "begin with a command within them, such as zero"
            )
        return unsolved(command, "repeat")

    def _averaged(self, command: Array, error: Array) -> tuple[Average, Array]:
        """The average with this trial in it, and the error to learn from."""
        if self._response is None:
            return self._average, error
        effect = self._response.of(command)
        average = self._average.including(error + effect)
        return average, average.mean - effect if average.trials > 1 else error

    def _keep(self, update: Update, began: float, averaged: int) -> Update:
        self._last = replace(update, averaged=averaged, seconds=time.perf_counter() - began)
        return replace(self._last, command=update.command.copy())


def law_of(learner: Learner) -> Law:
    if not isinstance(learner, Learner):
        raise TypeError(f"learner must be a Learner, not {type(learner).__name__}")
    return learner._law


def history_of(learner: Learner) -> History | None:
    """Of a learner that adapts."""
    return learner._law.history if isinstance(learner._law, AdaptiveLaw) else None


def use_node(learner: Learner, noise_rms: Array, limits: NodeLimits | None) -> None:
    """Tell a learner that adapts what the node measured at rest, and what it allows."""
    if isinstance(law := learner._law, AdaptiveLaw):
        law.history = law.history.on_node(noise_rms, limits)


def accept_next_trial(learner: Learner) -> None:
    """It replays an outlier, so an average need not wait for another to believe a change."""
    learner._average = replace(learner._average, verified=True)


def replay(learner: Learner, command: Array, error: Array, lam: float | None) -> None:
    """Leave `learner` as the update from this trial left it, which used `lam`, without solving."""
    learner._law.lam = lam or learner._law.lam
    if learner._law.awaits_noise:
        learner._repeats = learner._repeats.including(command, error)
    else:
        learner._average, _ = learner._averaged(command, error)
        learner._law.replay(command, error)


def _response_if_averaging(spec: ProblemSpec) -> Convolution | None:
    if spec.adapts or not spec.options.get("average"):
        return None
    return Convolution(bounded_response(spec.model, spec.samples))


@contextmanager
def _finite_or_uncertified() -> Iterator[None]:
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise", under="ignore"):
            yield
    except FloatingPointError as cause:
        raise UncertifiedError(
            f"the update is not finite ({cause}); check the size of e, f, lam and the weights"
        ) from None
