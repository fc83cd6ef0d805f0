"""The spectra that the run's own model leads one to expect."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparse_ilc.controller.analysis.linear_machine import Filter
from sparse_ilc.controller.service.stored_run import Signals, StoredRun
from sparse_ilc.controller.analysis.error_split import split_errors
from sparse_ilc.controller.analysis.linear_laws import limit_spectrum
from sparse_ilc.controller.learning.model import LinearModel
from sparse_ilc.controller.validation import Array, Complex
from sparse_ilc.learner import Learner
from sparse_ilc.model import Model

Lines = NDArray[np.int_]  # of a trial's Fourier transform
_LINEAR_METHODS = ("norm-optimal", "explicit", "gradient")
_OF_A_LINEAR_LAW = {"method", "w_e", "w_f", "w_df", "alpha", "Q", "L", "q_cutoff", "q_order"}
_SAMPLES = 500  # enough for a law whose frequency response does not depend on the trial's length


class Expected(NamedTuple):
    """Power spectra, `(frequencies, outputs)`. White noise has its variance there."""

    noise: Array
    varying: Array
    repeating: Array | None  # only Theorem 2 gives it
    gain: float
    by_theorem: bool


class Predictor:
    def __init__(self, run: StoredRun) -> None:
        self._run, self._filters = run, dict[int, Filter]()

    def expected(
        self, hertz: Array, lines: Lines, late: Sequence[Signals], feedback_only: Array | None
    ) -> Expected:
        """At `hertz`, the frequencies of `lines`. `feedback_only` is a spectrum over all lines."""
        gain = self._gain(late[-1])
        noise = self._noise(hertz, gain)
        own = noise.diagonal(0, 1, 2).real
        if learner := self._linear_learner:
            a, b, c, d = (self._run.arrays[f"model.{name}"] for name in "ABCD")
            truth = Model.from_state_space(a, b, gain * c, gain * d, dt=self._run.dt)
            start = 0.0 if feedback_only is None else feedback_only[lines]
            with suppress(ValueError):  # the law varies within the trial
                limit = limit_spectrum(learner, hertz, noise=noise, repeating=start, truth=truth)
                repeating = None if feedback_only is None else limit.repeating
                return Expected(own, limit.varying, repeating, gain, by_theorem=True)
        # A trial's noise is independent of its command, so their powers add.
        answers = [gain * self._response(each.command) for each in late]
        varying = own + split_errors(answers, self._run.dt).spectrum[lines]
        return Expected(own, varying, None, gain, by_theorem=False)

    @property
    def _model(self) -> LinearModel:
        """The corrected one, if there is one."""
        run = self._run
        return run.correction.model(run.dt) if run.correction else run.given_model

    def _system(self, name: str) -> Model | None:
        if f"{name}.D" not in self._run.arrays:
            return None
        a, b, c, d = (self._run.arrays[f"{name}.{part}"] for part in "ABCD")
        return Model.from_state_space(a, b, c, d, dt=self._run.dt)

    def _response(self, command: Array) -> Array:
        samples = len(command)
        if samples not in self._filters or self._run.correction:
            self._filters[samples] = Filter.of_taps(self._model.impulse_response(samples))
        return self._filters[samples].of(command)

    def _gain(self, last: Signals) -> float:
        """The factor on the model that best explains what the last move's learning achieved."""
        first = self._run.signals(self._run.last_move()[0].trial)
        modelled, measured = self._response(last.command - first.command), first.error - last.error
        weights = 1 / np.maximum((first.error**2).sum(axis=0), np.finfo(float).tiny ** 0.5)
        explained, whole = ((weights * modelled * each).sum() for each in (measured, modelled))
        return float(explained / whole) if whole > 0 and explained > 0 else 1.0

    def _noise(self, hertz: Array, gain: float) -> Complex:
        """White sensor noise as the loop shapes it, at the level that was measured at rest."""
        run, following = self._run, gain * self._model.frequency_response(hertz)
        if run.settings.get("model", {}).get("feedforward") != "reference":
            if not (controller := self._system("controller")):
                return np.tile(np.diag(run.noise_rms**2).astype(complex), (len(hertz), 1, 1))
            following = following @ controller.frequency_response(hertz)
        shaped = (np.eye(len(run.noise_rms)) - following) * run.noise_rms
        spectrum = shaped @ shaped.conj().mT
        widths = np.gradient(hertz) if len(hertz) > 1 else None
        variance = np.average(spectrum.diagonal(0, 1, 2).real, axis=0, weights=widths)
        scale = run.noise_rms / np.sqrt(np.where(variance > 0, variance, 1.0))
        return np.asarray(spectrum * np.outer(scale, scale))

    @cached_property
    def _linear_learner(self) -> Learner | None:
        run = self._run
        options: dict[str, Any] = {
            key: run.arrays.get(f"learning.{key}", value)
            for key, value in run.settings["learning"].items()
            if key != "solver" and value is not False
        }
        if options["method"] not in _LINEAR_METHODS or options.keys() - _OF_A_LINEAR_LAW:
            return None
        samples = len(run.references[0])
        if options["method"] != "gradient":  # whose default step does depend on it
            samples = min(samples, _SAMPLES)
        try:
            return Learner(self._model, samples, **options)
        except ValueError:  # weights for each sample
            return None
