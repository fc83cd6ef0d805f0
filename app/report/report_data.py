"""Everything that the page draws of one run, except the signals of single trials."""

import json
import os
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from sparse_ilc.controller.service.reader import FILE_NAME
from sparse_ilc.controller.service.stored_run import StoredRun
from sparse_ilc.files.raw import Array
from sparse_ilc.report.model import bode
from sparse_ilc.report.numbers import plain
from sparse_ilc.report.spectra import linear_learner, spectra
from sparse_ilc.report.summary import headline, summary

_COLUMNS = (
    *("task", "nonzeros", "jumps", "command_bytes", "dense_command_bytes"),
    *("bytes_down", "bytes_up", "dense_bytes_down", "dense_bytes_up"),
    *("bus_seconds", "dense_bus_seconds", "update_seconds", "late_ticks"),
    *("median_lateness_seconds", "p99_lateness_seconds", "worst_lateness_seconds"),
)


class ReportData:
    """It reads each trial once, so it keeps up with a run of any length."""

    def __init__(self, run: StoredRun, name: str) -> None:
        self.run, self.name, self._learner = run, name, linear_learner(run)
        self._rms: Array = np.zeros((0, len(run.axes.outputs)))  # of each trial's error
        self._spectra: dict[str, Any] | None = None

    def as_data(self, known: int = 0, *, going_on: bool = False) -> dict[str, Any]:
        """`trials` leaves out the first `known`, which a live page already has."""
        run = self.run
        if fresh := run.numbers[len(self._rms) :]:
            errors = (run.trial(number).error for number in fresh)
            self._rms = np.vstack([self._rms, [np.sqrt(np.mean(e**2, axis=0)) for e in errors]])
            self._spectra = spectra(run, self._learner)
        rms = self._rms
        # The page indexes by a trial's number, so one that is lost is there as null.
        places = [run.index_of(number) for number in range(known, run.count)]
        trials = {
            name: [None if at is None else plain(run.trials.column(name)[at]) for at in places]
            for name in _COLUMNS
        }
        trials["rms"] = [[None] * rms.shape[1] if at is None else plain(rms[at]) for at in places]
        return {
            "name": self.name,
            "began": run.began,
            "software": run.software,
            "dt": run.dt,
            "virtualTime": bool(run.settings.get("virtual_time")),
            **asdict(run.axes),
            "noise": plain(run.noise_rms),
            "summary": summary(run, rms, going_on=going_on),
            "headline": headline(run, rms),
            "count": run.count,
            "trials": trials,
            "spectra": self._spectra,
            "model": bode(run),
            "events": run.events,
            "settings": _settings(run.settings),
        }


def names_of(paths: Sequence[Path]) -> list[str]:
    """Each run's folder, with as much of its path as tells it from the others."""
    whole = [Path(os.path.abspath(path)) for path in paths]  # noqa: PTH100, which keeps links
    places = [path.parent if path.name == FILE_NAME else path for path in whole]
    names = [place.name for place in places]
    if len(set(names)) < len(set(places)):
        common = os.path.commonpath([place.parent for place in places])
        names = [str(place.relative_to(common)) for place in places]
    return [os.fsencode(name).decode(errors="replace") for name in names]


def _settings(values: dict[str, Any], prefix: str = "") -> list[tuple[str, str]]:
    rows = []
    for key, value in values.items():
        if isinstance(value, dict):
            rows += _settings(value, f"{prefix}{key}.")
        else:
            rows.append((prefix + key, json.dumps(value, ensure_ascii=False)))
    return rows
