"""A run, or one of its commands, for other programs."""

from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from sparse_ilc.controller.errors import InputError
from sparse_ilc.controller.progress import working_on
from sparse_ilc.controller.service.rebuilding import listed
from sparse_ilc.controller.service.records import METRICS, TrialMetrics
from sparse_ilc.controller.service.stored_run import StoredRun
from sparse_ilc.drivers.linuxcnc.table import production_table
from sparse_ilc.files.raw import TABLES, Array
from sparse_ilc.files.writing import (
    COMMAND_FORMATS,
    check_output,
    encoded_arrays,
    encoded_command,
    encoded_table,
    replace_file,
    times_of,
)

LINUXCNC_TABLE = ".ilc"
_ONE_COMMAND = (".h", ".npy", LINUXCNC_TABLE)  # these cannot hold a run


@working_on("exporting the run")
def export_run(run: StoredRun, out: Path, *, best: bool, trial: int | None) -> str:
    """Returns what it wrote, in words."""
    check_output(out, (*COMMAND_FORMATS, LINUXCNC_TABLE), [run.path] if run.path else [])
    if best and trial is not None:
        raise InputError("best and trial each choose a command; give one of them")
    if best or trial is not None or out.suffix.lower() in _ONE_COMMAND:
        chosen = run.best() if trial is None else _numbered(run, trial)
        data = _command(out, run, run.trial(chosen.trial).command)
        what = f"the command of trial {chosen.trial}, whose error was {chosen.error_norm:.3e}"
    else:
        data = _table(out, run) if out.suffix.lower() in TABLES else _arrays(out, run)
        what = f"{len(run.trials)} trials"
    replace_file(out, data)
    return what


def _numbered(run: StoredRun, number: int) -> TrialMetrics:
    if not isinstance(number, Integral) or (at := run.index_of(number)) is None:
        name = run.path or "the run"
        held = f"0 to {run.count - 1}"
        if len(run.trials) < run.count:
            held = f"only {listed(list(run.numbers))}"
        raise InputError(f"--trial is {number!r}, and {name} has {held}")
    return run.trials[at]


def _command(out: Path, run: StoredRun, command: Array) -> bytes:
    if out.suffix.lower() != LINUXCNC_TABLE:
        return encoded_command(out, command, run.dt, [axis.label for axis in run.axes.inputs])
    if not (move := run.recorded_move) or move.setpoint.shape != command.shape:
        raise InputError(
            f"{out} would be a table for LinuxCNC, which needs the setpoint that the linuxcnc "
            "driver records, and this run has none; write a .csv"
        )
    text = production_table(move.setpoint, command, run.dt, feeds_reference=move.feeds_reference)
    return text.encode()


def _signals(run: StoredRun, trial: TrialMetrics) -> dict[str, Array]:
    whole = run.trial(trial.trial)
    return {"reference": run.references[trial.task], "error": whole.error, "command": whole.command}


def _table(out: Path, run: StoredRun) -> bytes:
    """A row for each sample of each trial."""
    sides = {"reference": run.axes.outputs, "error": run.axes.outputs, "command": run.axes.inputs}
    labels = [f"{signal} {axis.label}" for signal, axes in sides.items() for axis in axes]
    blocks = []
    for trial in run.trials:
        times = times_of(len(run.references[trial.task]), run.dt)
        numbers = np.full(len(times), trial.trial)
        blocks.append(np.column_stack([numbers, times, *_signals(run, trial).values()]))
    return encoded_table(out, ["trial", "time", *labels], np.vstack(blocks))


def _arrays(out: Path, run: StoredRun) -> bytes:
    """Signals are `(trials, samples, axes)`, with NaN after the end of a shorter move."""
    longest = max(len(run.references[trial.task]) for trial in run.trials)
    arrays: dict[str, Any] = {"dt": run.dt, "time": times_of(longest, run.dt)}
    signals = [_signals(run, trial) for trial in run.trials]
    for name, first in signals[0].items():
        arrays[name] = np.full((len(signals), longest, first.shape[1]), np.nan)
        for padded, each in zip(arrays[name], signals, strict=True):
            padded[: len(each[name])] = each[name]
    for name in (name for name in METRICS if name != "solver"):
        arrays[name] = np.array(run.trials.column(name), dtype=np.float64)
    for side, axes in (("input", run.axes.inputs), ("output", run.axes.outputs)):
        arrays[f"{side}_names"] = [axis.name for axis in axes]
        arrays[f"{side}_units"] = [axis.unit for axis in axes]
    return encoded_arrays(out, arrays)
