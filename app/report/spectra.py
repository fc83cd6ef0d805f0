"""The spectra of the error's repeating and trial-varying parts, beside their prediction."""

from typing import Any

import numpy as np

from sparse_ilc.controller.service.stored_run import StoredRun
from sparse_ilc.controller.analysis.error_split import late_count
from sparse_ilc.controller.analysis.error_split import periodogram, split_errors
from sparse_ilc.files.raw import Array
from sparse_ilc.report.numbers import plain
from sparse_ilc.controller.analysis.expected_spectra import Lines, Predictor

BANDS = 80  # in even ratios; each has at least one line of the transform
_LINES_PREDICTED = 2000  # at most


def spectra(run: StoredRun, predictor: Predictor) -> dict[str, Any] | None:
    """One-sided amplitude densities, `(outputs, bands)`. None until there are enough trials."""
    move = run.last_move()
    count, samples = late_count(len(move)), len(run.references[move[-1].task])
    if not count or samples < 4:
        return None
    late = [run.trial(each.trial) for each in move[-count:]]
    split = split_errors([each.error for each in late], run.dt)
    start = None if move[0].task else periodogram(run.trial(0).error)
    every = np.arange(1, len(split.frequencies))
    edges = _spread(BANDS, len(split.frequencies))[:-1]
    some = np.union1d(edges, every[:: -(-len(every) // _LINES_PREDICTED)])
    expected = predictor.expected(split.frequencies[some], some, late, start)

    def density(power: Array | None, lines: Lines) -> Any:
        if power is None:
            return None
        return plain(np.sqrt(2 * run.dt * np.maximum(_banded(power, lines, edges), 0.0)).T)

    return {
        "first": move[-count].trial,
        "last": move[-1].trial,
        "hertz": plain(_banded(split.frequencies[every, None], every, edges)[:, 0]),
        "feedbackOnly": density(None if start is None else start[every], every),
        "repeating": density(periodogram(split.repeating)[every], every),
        "varying": density(split.spectrum[every], every),
        "noise": density(expected.noise, some),
        "predictedRepeating": density(expected.repeating, some),
        "predictedVarying": density(expected.varying, some),
        "byTheorem": expected.by_theorem,
        "gain": plain(expected.gain),
    }


def _spread(count: int, end: int) -> Lines:
    return np.unique(np.geomspace(1, end, count + 1).round().astype(int))


def _banded(values: Array, lines: Lines, edges: Lines) -> Array:
    """The mean of `values`, which are at `lines`, from each edge to the next."""
    starts = np.searchsorted(lines, edges)
    return np.asarray(np.add.reduceat(values, starts) / np.diff([*starts, len(lines)])[:, None])
