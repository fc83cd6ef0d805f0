"""The spectra of the error's repeating and trial-varying parts, beside their prediction."""

from typing import Any

import numpy as np

from sparse_ilc.controller.analysis.error_split import late_count, periodogram, split_errors
from sparse_ilc.controller.analysis.expected_spectra import Predictor
from sparse_ilc.controller.analysis.linear_laws import LinearLearner
from sparse_ilc.controller.learning.engine import LearningEngine
from sparse_ilc.controller.learning.methods import METHODS
from sparse_ilc.controller.service.compression import message_bytes
from sparse_ilc.controller.service.stored_run import StoredRun
from sparse_ilc.controller.validation import Array, Indices
from sparse_ilc.report.numbers import plain

BANDS = 80  # spaced logarithmically; each has at least one line of the transform
_LINES_PREDICTED = 2000  # at most
_OF_A_LINEAR_LAW = {"w_e", "w_f", "w_df", "alpha", "Q", "L", "q_cutoff", "q_order"}
_SAMPLES = 500  # enough for a law whose frequency response does not depend on the trial's length


def spectra(run: StoredRun, learner: LinearLearner | None) -> dict[str, Any] | None:
    """One-sided amplitude densities, `(outputs, bands)`. None until there are enough trials."""
    move = run.numbers[run.last_move().start :]
    count, samples = late_count(len(move)), len(run.references[run.trials[-1].task])
    if not count or samples < 4:
        return None
    late = [run.trial(number) for number in move[-count:]]
    split = split_errors([each.error for each in late], run.dt)
    start = None if move[0] else periodogram(run.trial(0).error)
    every = np.arange(1, len(split.frequencies))
    edges = _spread(BANDS, len(split.frequencies))[:-1]
    some = np.union1d(edges, every[:: -(-len(every) // _LINES_PREDICTED)])
    predictor, first = _predictor(run, learner), run.trial(move[0])
    gain = predictor.gain(late[-1].command - first.command, first.error, late[-1].error)
    expected = predictor.expected(some, gain, [each.command for each in late], start)

    def density(power: Array | None, lines: Indices) -> Any:
        if power is None:
            return None
        return plain(np.sqrt(2 * run.dt * np.maximum(_banded(power, lines, edges), 0.0)).T)

    return {
        "first": move[-count],
        "last": move[-1],
        "hertz": plain(_banded(split.frequencies[every, None], every, edges)[:, 0]),
        "feedbackOnly": density(None if start is None else start[every], every),
        "repeating": density(periodogram(split.repeating)[every], every),
        "varying": density(split.spectrum[every], every),
        "noise": density(expected.noise, some),
        "predictedRepeating": density(expected.repeating, some),
        "predictedVarying": density(expected.varying, some),
        "byTheorem": expected.by_theorem,
        "gain": plain(gain),
    }


def linear_learner(run: StoredRun) -> LinearLearner | None:
    """The run's learner, if its law is linear and the same at every sample."""
    options = {
        key: run.arrays.get(f"learning.{key}", value)
        for key, value in run.settings["learning"].items()
        if key != "solver" and value is not False
    }
    name, samples = str(options.pop("method")), len(run.references[0])
    method = METHODS.get(name)
    if not (method and method.is_linear) or options.keys() - _OF_A_LINEAR_LAW - method.ignored:
        return None
    if not method.depends_on_length:
        samples = min(samples, _SAMPLES)
    try:
        return LearningEngine(run.given_model, samples, name, options, message_bytes)
    except ValueError:  # it has weights for each sample
        return None


def _predictor(run: StoredRun, learner: LinearLearner | None) -> Predictor:
    model = run.correction.model(run.dt) if run.correction else run.given_model
    feeds_reference = run.settings.get("model", {}).get("feedforward") == "reference"
    return Predictor(model, run.system("controller"), feeds_reference, run.noise_rms, learner)


def _spread(count: int, end: int) -> Indices:
    return np.unique(np.geomspace(1, end, count + 1).round().astype(int))


def _banded(values: Array, lines: Indices, edges: Indices) -> Array:
    """The mean of `values`, which are at `lines`, from each edge to the next."""
    starts = np.searchsorted(lines, edges)
    return np.asarray(np.add.reduceat(values, starts) / np.diff([*starts, len(lines)])[:, None])
