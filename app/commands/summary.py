"""What a run came to, in words and as JSON."""

import json
import math
from collections import deque
from dataclasses import asdict, dataclass, field
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from sparse_ilc.commands.correction import correction_figures
from sparse_ilc.commands.terms import term_lines, unit_of
from sparse_ilc.config.axes import Axes
from sparse_ilc.controller.analysis.error_split import split_errors
from sparse_ilc.controller.learning.adaptation.correction import Correction
from sparse_ilc.controller.learning.model import LinearModel
from sparse_ilc.controller.learning.update import Term
from sparse_ilc.controller.service.records import Trial, TrialMetrics
from sparse_ilc.files.raw import Array

SPLIT_TRIALS = 4, 20  # the least and the most, from the later half of the last task


@dataclass
class Summary:
    store: Path
    axes: Axes
    model: LinearModel  # as it was given
    report: Path | None = None
    correction: Correction | None = None
    outliers: set[int] = field(default_factory=set)
    noise_rms: Array | None = None  # of each output, standing still
    trials: list[TrialMetrics] = field(default_factory=list)
    _first: Trial | None = None
    _recent: deque[Trial] = field(default_factory=lambda: deque(maxlen=SPLIT_TRIALS[1]))

    def add(self, trial: Trial) -> None:
        self._first = self._first or trial
        self.trials.append(trial.figures)
        self._recent.append(trial)

    @property
    def noise_floor(self) -> float | None:
        """‖e‖ over the latest trial's length, standing still."""
        if self.noise_rms is None or not self._recent:
            return None
        return float(np.linalg.norm(self.noise_rms)) * math.sqrt(len(self._recent[-1].error))

    def as_json(self, status: str) -> str:
        return json.dumps(
            {
                "status": status,
                "store": str(self.store) if self.store.exists() else None,
                "report": str(self.report) if self.report else None,
                "noise_floor": self.noise_floor,
                "trials": [asdict(trial) for trial in self.trials],
                "outputs": self._outputs(),
                "model": self._model(),
                "terms": [
                    asdict(term) | {"unit": unit_of(term, self.axes)} for term in self._terms
                ],
            }
        )

    def as_text(self) -> str:
        trials, first, last = self.trials, self.trials[0], self.trials[-1]
        change = " on the first move" if last.task else _change(first.error_norm, last.error_norm)
        rows = {
            "Error": f"{last.error_norm:.3e} in trial {last.trial}"
            + ", which was an outlier" * (last.trial in self.outliers),
            "Feedback only": f"{first.error_norm:.3e}{change}",
            "Noise floor": _against_floor(last.error_norm, self.noise_floor),
            "Command": f"{last.nonzeros} non-zeros, {last.jumps} jumps, "
            f"{last.coefficients} coefficients",
            "Its message": f"{last.command_bytes} bytes against {last.dense_command_bytes} as "
            "dense float32",
            "Its trial": f"{last.bytes_down} bytes down and {last.bytes_up} up, against "
            f"{last.dense_bytes_down} and {last.dense_bytes_up}",
            "That on CAN": f"{last.can_frames} frames and at most {1e3 * last.bus_seconds:.1f} ms, "
            f"against {last.dense_can_frames} and {1e3 * last.dense_bus_seconds:.1f} ms",
            "All trials": f"{sum(t.bytes_down for t in trials)} bytes down, "
            f"{sum(t.bytes_up for t in trials)} up; {sum(t.late_ticks for t in trials)} late ticks",
        }
        if model := self._model():
            rows["Model"] = model["text"]
        if gaps := [trial.gap for trial in trials if trial.gap is not None]:
            typical = 1000 * median(trial.update_seconds for trial in trials[1:])
            rows["Updates"] = f"median {typical:.0f} ms; each within {max(gaps):.0e} of optimal"
        rows["Stored in"] = str(self.store)
        if self.report:
            rows["Report"] = str(self.report)
        lines = [f"{label:<15}{text}" for label, text in rows.items()]
        return "\n".join([*self._output_lines(), *term_lines(self._terms, self.axes), "", *lines])

    @property
    def _terms(self) -> tuple[Term, ...]:
        return self._recent[-1].terms if self._recent else ()

    def _model(self) -> dict[str, Any] | None:
        if not self.correction:
            return None
        return correction_figures(self.correction, self.model, self.axes)

    def _late_trials(self) -> list[Trial]:
        count = late_count(sum(trial.task == self.trials[-1].task for trial in self.trials))
        late = list(self._recent)[-count:] if count else []
        return [trial for trial in late if trial.figures.trial not in self.outliers]

    def _outputs(self) -> list[dict[str, Any]]:
        """RMS errors of each output, in its own unit."""
        if self._first is None:
            return []
        root = math.sqrt(len(self._recent[-1].error))
        figures = {
            "feedback_only": np.sqrt((self._first.error**2).mean(axis=0)),
            "error": np.linalg.norm(self._recent[-1].error, axis=0) / root,
            "noise": self.noise_rms,
            "repeating": None,
            "varying": None,
        }
        if late := self._late_trials():
            split = split_errors([trial.error for trial in late], dt=1.0)
            figures["repeating"] = split.repeating_norm / root
            figures["varying"] = split.varying_norm / root
        return [
            asdict(axis) | {k: None if v is None else float(v[i]) for k, v in figures.items()}
            for i, axis in enumerate(self.axes.outputs)
        ]

    def _output_lines(self) -> list[str]:
        table = [["RMS error", "feedback only", "last trial", "noise", "repeating", "varying"]]
        for output in self._outputs():
            name, unit, *values = output.values()
            cells = ["-" if value is None else f"{value:.2e}" for value in values]
            table.append([f"{name} [{unit}]" if unit else name, *cells])
        width = max(len(row[0]) for row in table)
        lines = [row[0].ljust(width) + "".join(f"{cell:>15}" for cell in row[1:]) for row in table]
        if late := self._late_trials():
            first, last = late[0].figures.trial, late[-1].figures.trial
            lines.append(f"The repeating and varying parts are those of trials {first} to {last}.")
        return ["", *lines]


def method_name(learning: dict[str, Any]) -> str:
    if learning["method"] == "auto":
        return "auto"
    words = {"debias": "debiased", "adapt": "adapting"}
    return ", ".join([learning["method"], *(word for k, word in words.items() if learning.get(k))])


def late_count(played: int) -> int:
    """How many of a move's latest trials are split into what repeats and what varies."""
    least, most = SPLIT_TRIALS
    return min(played // 2, most) if played // 2 >= least else 0


def _change(before: float, after: float) -> str:
    if not 0 < after != before > 0:
        return ""
    if after < before:
        return f"; the error is {ratio(before, after)} times smaller"
    return f"; the error is {ratio(after, before)} times LARGER: check the model"


def _against_floor(error: float, floor: float | None) -> str:
    if not floor:
        return "none: the sensor shows no noise"
    return f"{floor:.3e}, measured at rest; the error is {ratio(error, floor)} times that"


def ratio(top: float, bottom: float | None) -> str:
    if not bottom:
        return "-"
    value = top / bottom
    return f"{value:.2f}" if value < 100 else f"{value:.0f}" if value < 1e7 else f"{value:.0e}"
