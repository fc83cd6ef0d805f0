"""The learning update, with the state that it carries from trial to trial.

Users reach it through `sparse_ilc.Learner`. The service uses it directly, because it also has to
replay stored trials, and to roll an update back.
"""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, field, replace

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
from sparse_ilc.controller.learning.options import Columns, checked_options
from sparse_ilc.controller.learning.specification import ProblemSpec
from sparse_ilc.controller.learning.tuning.validation import Repeats
from sparse_ilc.controller.learning.update import MessageSize, Update, unsolved
from sparse_ilc.controller.lti.convolution import Convolution
from sparse_ilc.controller.validation import Array, Complex, choice, count, finite_array, signal


class UnrepeatableError(ValueError):
    """The command must be played again to measure the noise, but it exceeds a limit."""


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """All that an engine remembers. An update rebinds its law's attributes, and edits none."""

    law: Law
    last: Update
    response: Convolution | None  # J, if trials are averaged
    average: Average = field(default_factory=Average)
    repeats: Repeats = field(default_factory=Repeats)


class LearningEngine:
    def __init__(
        self,
        model: LinearModel,
        samples: int,
        method: str,
        options: Mapping[str, object],
        message_size: MessageSize,
    ) -> None:
        given = checked_options(choice(method, "method", METHODS), options)
        choice(given.get("solver", "auto"), "solver", SOLVERS)
        law = law_for(ProblemSpec(model, count(samples, "samples"), method, given))
        zero, budget = np.zeros((samples, model.inputs)), given.get("max_bytes")
        if budget and budget < (least := message_size(zero)):
            raise ValueError(
                f"max_bytes is {budget}, but a message of zeros takes {least}; raise it"
            )
        self._state = _fresh_state(law, Update(command=zero, coefficients=0))
        self.use_message_size(message_size)

    @property
    def spec(self) -> ProblemSpec:
        """Of the current move."""
        return self._state.law.spec

    @property
    def samples(self) -> int:
        return self.spec.samples

    @property
    def lam(self) -> float | None:
        return self._state.law.lam

    @property
    def model(self) -> LinearModel:
        """The corrected model, or the given one if the law does not adapt."""
        return self._state.law.model

    @property
    def history(self) -> History | None:
        """The trials that an adaptive law has seen."""
        law = self._state.law
        return law.history if isinstance(law, AdaptiveLaw) else None

    def filter_matrices(self) -> tuple[Array, Array]:
        return self._state.law.matrices()

    def filter_responses(self, frequencies: Array) -> tuple[Complex, Complex] | None:
        return self._state.law.responses(frequencies)

    def update(self, f: ArrayLike, e: ArrayLike) -> Update:
        began, spec = time.perf_counter(), self.spec
        command = signal(f, "f", spec.samples, spec.model.inputs)
        error = signal(e, "e", spec.samples, spec.model.outputs)
        with _finite_or_uncertified():
            if self._is_measuring_noise(command, error):
                return self._record(self._repetition(command), began, 1)
            average, error = self._averaged(command, error)
            update = self._state.law.next(command, error)
            if np.count_nonzero(np.isfinite(update.command)) < command.size:
                raise FloatingPointError("overflow")
        if average is not self._state.average:
            self._state = replace(self._state, average=average)
        return self._record(update, began, average.trials or update.averaged)

    def switch(
        self, reference: ArrayLike, columns: Columns | None, window: ArrayLike | None
    ) -> Update:
        earlier, last, spec = self._state.law, self._state.last, self.spec
        began = time.perf_counter() - last.seconds
        move = np.atleast_1d(finite_array(reference, "reference"))
        move = signal(move, "reference", count(len(move), "its length"), spec.model.outputs)
        changes = {"reference": move, "columns": columns, "window": window}
        given = {key: value for key, value in changes.items() if value is not None}
        options = checked_options(spec.method, {**spec.options, **given})
        law = law_for(replace(spec, samples=len(move), options=options))
        with _finite_or_uncertified():
            update = law.take_over(earlier, last)
        law.message_bytes = earlier.message_bytes
        self._state = _fresh_state(law, last)
        return self._record(update, began, update.averaged)

    def replay(self, command: Array, error: Array, lam: float | None) -> None:
        """Take in a stored trial, without solving. `lam` is what the update from it used."""
        state, law = self._state, self._state.law
        law.lam = lam or law.lam
        if law.awaits_noise:
            self._state = replace(state, repeats=state.repeats.including(command, error))
        else:
            self._state = replace(state, average=self._averaged(command, error)[0])
            law.replay(command, error)

    def use_message_size(self, message_size: MessageSize) -> None:
        """The size that `max_bytes` bounds. A link that rounds commands makes them smaller."""
        self._state.law.message_bytes = message_size

    def use_node(self, noise_rms: Array, limits: NodeLimits | None) -> None:
        """Tell an adaptive law what the node measured at rest, and what it allows."""
        if isinstance(law := self._state.law, AdaptiveLaw):
            law.history = law.history.on_node(noise_rms, limits)

    def accept_next_trial(self) -> None:
        """That trial replays an outlier, so if it differs again, the machine has changed."""
        self._state = replace(self._state, average=replace(self._state.average, verified=True))

    def checkpoint(self) -> Checkpoint:
        return replace(self._state, law=copy(self._state.law))

    def roll_back(self, checkpoint: Checkpoint) -> None:
        self._state = replace(checkpoint, law=copy(checkpoint.law))

    def _is_measuring_noise(self, command: Array, error: Array) -> bool:
        law = self._state.law
        if law.awaits_noise:
            repeats = self._state.repeats.including(command, error)
            if repeats.suffice:
                law.measure_noise(command, repeats.errors)
            self._state = replace(self._state, repeats=repeats)
        return law.awaits_noise

    def _repetition(self, command: Array) -> Update:
        if not self.spec.satisfies_command_limits(command):
            raise UnrepeatableError(
                'lam = "auto" plays the last command again to measure the noise, but that command '
                "exceeds command_limit or rate_limit; begin with a command within them, such as "
                "zero, or set lam_relative in place of lam"
            )
        return unsolved(command, "repeat")

    def _averaged(self, command: Array, error: Array) -> tuple[Average, Array]:
        """The average with this trial in it, and the error to learn from."""
        state = self._state
        if state.response is None:
            return state.average, error
        effect = state.response.of(command)
        average = state.average.including(error + effect)
        return average, average.mean - effect if average.trials > 1 else error

    def _record(self, update: Update, began: float, averaged: int) -> Update:
        last = replace(update, averaged=averaged, seconds=time.perf_counter() - began)
        self._state = replace(self._state, last=last)
        return replace(last, command=update.command.copy())


def _fresh_state(law: Law, last: Update) -> Checkpoint:
    spec = law.spec
    if spec.adapts or not spec.options.get("average"):
        return Checkpoint(law, last, None)
    return Checkpoint(law, last, Convolution(bounded_response(spec.model, spec.samples)))


@contextmanager
def _finite_or_uncertified() -> Iterator[None]:
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise", under="ignore"):
            yield
    except FloatingPointError as cause:
        raise UncertifiedError(
            f"the update is not finite ({cause}); check the size of e, f, lam and the weights"
        ) from None
