"""What a run came to, as text for a terminal and as data for JSON."""

import json
import math
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from sparse_ilc.api.terms import term_lines, unit_of
from sparse_ilc.controller.analysis.error_split import late_count, split_errors
from sparse_ilc.controller.progress import working_on
from sparse_ilc.controller.service.records import OUTLIER, metrics_of
from sparse_ilc.controller.service.stored_run import StoredRun
from sparse_ilc.report.correction import correction_figures
from sparse_ilc.report.wording import ratio


def summary_json(run: StoredRun | None, ending: dict[str, Any]) -> Iterator[str]:
    """One object that begins with `ending`, in pieces. `run` is None if no trial has finished."""
    head = ending | {"noise_floor": run.noise_floor if run else None}
    tail = _last_trial(run) if run else {"outputs": [], "model": None, "terms": []}
    yield f'{json.dumps(head)[:-1]}, "trials": ['
    for at, trial in enumerate(run.trials if run else ()):
        yield ", " * bool(at) + json.dumps(metrics_of(trial))
    yield f"], {json.dumps(tail)[1:]}\n"


@working_on("summarising the run")
def _last_trial(run: StoredRun) -> dict[str, Any]:
    terms = run.trial(run.numbers[-1]).terms
    return {
        "outputs": _outputs(run),
        "model": _model(run),
        "terms": [asdict(term) | {"unit": unit_of(term, run.axes)} for term in terms],
    }


@working_on("summarising the run")
def summary_text(run: StoredRun, report: Path | None = None) -> str:
    column, first, last = run.trials.column, run.trials[0], run.trial(run.numbers[-1])
    change = " on the first move" if last.task else _change(first.error_norm, last.error_norm)
    rows = {
        "Error": f"{last.error_norm:.3e} in trial {last.trial}"
        + ", which was an outlier" * (last.trial in run.trials_with(OUTLIER)),
        "Feedback only": "trial 0 is lost" if first.trial else f"{first.error_norm:.3e}{change}",
        "Noise floor": _against_floor(last.error_norm, run.noise_floor),
        "Command": f"{last.nonzeros} non-zeros, {last.jumps} jumps, "
        f"{last.coefficients} coefficients",
        "Message": f"{last.command_bytes} bytes against {last.dense_command_bytes} as "
        "dense float32",
        "Last trial": f"{last.bytes_down} bytes to the node and {last.bytes_up} back, against "
        f"{last.dense_bytes_down} and {last.dense_bytes_up}",
        "Same on CAN": f"{last.can_frames} frames and at most {1e3 * last.bus_seconds:.1f} ms, "
        f"against {last.dense_can_frames} and {1e3 * last.dense_bus_seconds:.1f} ms",
        "All trials": f"{sum(column('bytes_down'))} bytes to the node and "
        f"{sum(column('bytes_up'))} back; {sum(column('late_ticks'))} late ticks",
    }
    if model := _model(run):
        rows["Model"] = model["text"]
    if gaps := [gap for gap in column("gap") if gap is not None]:
        typical = 1000 * median(column("update_seconds")[1:] or column("update_seconds"))
        rows["Updates"] = f"median {typical:.0f} ms; each within {max(gaps):.0e} of optimal"
    if recoveries := run.recoveries():
        rows["Damage"] = " ".join(recoveries)
    rows |= {
        name: str(path) for name, path in (("Stored in", run.path), ("Report", report)) if path
    }
    lines = [f"{label:<15}{text}" for label, text in rows.items()]
    return "\n".join([*_output_lines(run), *term_lines(last.terms, run.axes), "", *lines])


def _model(run: StoredRun) -> dict[str, Any] | None:
    return correction_figures(run.correction, run.given_model, run.axes) if run.correction else None


def _late_trials(run: StoredRun) -> list[int]:
    move, outliers = run.last_move(), run.trials_with(OUTLIER)
    late = move[len(move) - late_count(len(move)) :]
    kept = [run.numbers[at] for at in late if run.numbers[at] not in outliers]
    return kept if len(kept) > 1 else []


def _outputs(run: StoredRun) -> list[dict[str, Any]]:
    """RMS errors of each output, in its own unit."""
    first, last = (run.trial(run.trials[index].trial).error for index in (0, -1))
    root = math.sqrt(len(last))
    figures = {
        "feedback_only": np.sqrt((first**2).mean(axis=0)) if run.holds(0) else None,
        "error": np.linalg.norm(last, axis=0) / root,
        "noise": run.noise_rms,
        "repeating": None,
        "varying": None,
    }
    if late := _late_trials(run):
        split = split_errors([run.trial(number).error for number in late], run.dt)
        figures |= {"repeating": split.repeating_norm / root, "varying": split.varying_norm / root}
    return [
        asdict(axis) | {k: None if v is None else float(v[i]) for k, v in figures.items()}
        for i, axis in enumerate(run.axes.outputs)
    ]


def _output_lines(run: StoredRun) -> list[str]:
    table = [["RMS error", "feedback only", "last trial", "noise", "repeating", "varying"]]
    for axis, output in zip(run.axes.outputs, _outputs(run), strict=True):
        _name, _unit, *values = output.values()
        table.append([axis.label, *("-" if v is None else f"{v:.2e}" for v in values)])
    width = max(len(row[0]) for row in table)
    lines = [row[0].ljust(width) + "".join(f"{cell:>15}" for cell in row[1:]) for row in table]
    if late := _late_trials(run):
        lines.append(
            f"The repeating and varying parts are those of trials {late[0]} to {late[-1]}."
        )
    return lines


def _change(before: float, after: float) -> str:
    if not 0 < after != before > 0:
        return ""
    if after < before:
        return f"; the error is {ratio(before, after)} times smaller"
    return f"; the error is {ratio(after, before)} times LARGER: check the model"


def _against_floor(error: float, floor: float) -> str:
    if not floor:
        return "none: no noise was measured at rest"
    return f"{floor:.3e}, measured at rest; the error is {ratio(error, floor)} times that"
