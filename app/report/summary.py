"""What happened in a run, in a few sentences and a row of figures."""

from collections import Counter
from statistics import median

import numpy as np

from sparse_ilc.controller.learning.update import REPLAY
from sparse_ilc.controller.service.records import (
    DISCARDED,
    MISSED_TICKS,
    OUTLIER,
    RECOVERED,
    ROLLED_BACK,
)
from sparse_ilc.controller.service.stored_run import StoredRun
from sparse_ilc.files.raw import Array
from sparse_ilc.report.wording import method_name, ratio

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_REPEATED = (MISSED_TICKS, DISCARDED)
_NO_FAULTS = (OUTLIER, RECOVERED, ROLLED_BACK)


def summary(run: StoredRun, rms: Array, *, going_on: bool) -> list[str]:
    """`rms` is each trial's RMS error, `(trials, outputs)`."""
    if not run.trials:
        return ["No trial has finished yet." if going_on else "No trial finished.", *_ending(run)]
    ending = [] if going_on else _ending(run)
    return [
        _setting(run, going_on),
        *run.recoveries(),
        *ending,
        _error(run, rms),
        _traffic(run),
        _timing(run),
    ]


def headline(run: StoredRun, rms: Array) -> list[tuple[str, str]]:
    """Labels and values for the last trial. With several outputs, each is for the worst one."""
    if not run.trials:
        return []
    last = run.trials[-1]
    solves = zip(*map(run.trials.column, ("update_seconds", "solver")), strict=True)
    updates = [seconds for seconds, solver in solves if solver not in (None, REPLAY)]
    cut = None if last.task or run.trials[0].trial else _worst(rms[-1], rms[0])
    floor = _worst(rms[-1], run.noise_rms)
    return [
        ("Method", method_name(run.settings["learning"])),
        ("Trials", f"{run.count:,}"),
        ("Error reduction", f"{ratio(1, cut)}×" if cut else "-"),
        ("Error / noise floor", f"{ratio(floor, 1)}×" if floor else "-"),
        ("Non-zeros", f"{last.nonzeros:,}"),
        ("Jumps", f"{last.jumps:,}"),
        ("Command size", f"{last.command_bytes:,} B"),
        ("Median update time", _duration(median(updates)) if updates else "-"),
    ]


def _worst(errors: Array, against: Array) -> float | None:
    known = against > 0
    return float((errors[known] / against[known]).max()) if known.any() else None


def _setting(run: StoredRun, going_on: bool) -> str:
    moves, method = run.trials[-1].task + 1, method_name(run.settings["learning"])
    what = f"{moves} moves" if moves > 1 else f"{len(run.references[0]):,} samples"
    simulated = "simulator" in run.settings and not run.settings.get("node", {}).get("address")
    simulated |= run.settings.get("driver", {}).get("clock") == "lock-step"
    return (
        f"The run {'has played' if going_on else 'played'} {_counted(run.count, 'trial')} "
        f"of {what} at {1 / run.dt:g} Hz{' on a simulated stage' * simulated} ({method})."
    )


def _ending(run: StoredRun) -> list[str]:
    planned = run.settings.get("trials", 0)
    endings = [
        event
        for event in run.events
        if event["trial"] >= run.count and event["cause"] not in (*_REPEATED, *_NO_FAULTS)
    ]
    if endings:
        return [f"It ended early: {endings[-1]['detail'].rstrip('.') or endings[-1]['cause']}."]
    is_short = run.count < planned and not run.trials_with(RECOVERED)  # or the rest may be lost
    return [f"It stopped short of the {planned:,} planned trials."] * is_short


def _error(run: StoredRun, rms: Array) -> str:
    move = run.last_move()
    start, first, last = run.trials[move[0]], rms[move[0]], rms[-1]
    # The output that is furthest from its noise floor, or else from where it began.
    against = run.noise_rms if run.noise_rms.all() else np.where(first > 0, first, np.inf)
    worst = int(np.argmax(last / against))
    axis, noise = run.axes.outputs[worst], run.noise_rms[worst]
    before, after = (_quantity(each[worst], axis.unit) for each in (first, last))
    subject = "The RMS error"
    if len(last) > 1:
        subject = f"On {axis.name}, the output with the most room for improvement, the RMS error"
    origin = "at the start of the last move" if start.task else "with feedback only"
    if start.trial and not run.holds(start.trial - 1):  # the move may have begun with a lost trial
        origin = f"in trial {start.trial}"
    if len(move) == 1:
        text = f"{subject} is {after} {origin}"
    else:
        change = ("fell", "went", "rose")[1 + int(np.sign(last[worst] - first[worst]))]
        text = f"{subject} {change} from {before} {origin} to {after}"
    if start.task and not run.trials[0].task:
        ends = (_quantity(rms[k, worst], axis.unit) for k in (0, _first_move(run) - 1))
        text = f"The first move's error went from {' to '.join(ends)}. {text}"
    if noise:
        text += f", which is {ratio(last[worst], noise)} times the noise floor"
    best = run.best()
    if run.trials[-1].trial in run.trials_with(OUTLIER):
        text += f". The last trial is an outlier, and trial {best.trial} had the smallest error"
    elif run.trials[-1].error_norm > 2 * best.error_norm:
        text += f". Trial {best.trial} had the smallest error, and the error has grown since"
    return f"{text}."


def _first_move(run: StoredRun) -> int:
    """The number of trials of the first move."""
    return run.trials.column("task").count(run.trials[0].task)


def _traffic(run: StoredRun) -> str:
    last = run.trials[-1]
    return (
        f"The last command has {_counted(last.nonzeros, 'non-zero')} and "
        f"{_counted(last.jumps, 'jump')}. Its message takes {last.command_bytes:,} bytes, "
        f"compared with {last.dense_command_bytes:,} bytes as dense float32."
    )


def _timing(run: StoredRun) -> str:
    late = sum(run.trials.column("late_ticks"))
    ticks = f"The loop missed {_counted(late, 'tick')}" if late else "No tick was missed"
    if run.settings.get("virtual_time"):
        ticks = "The run used virtual time"
    faults = [event["cause"] for event in run.events if event["cause"] not in _NO_FAULTS]
    causes = Counter(cause.replace("_", " ") for cause in faults)
    listed = ", ".join(f"{cause} ({count})" for cause, count in causes.most_common())
    recorded = f"these events were recorded: {listed}" if causes else "there was no fault"
    text = f"{ticks}, and {recorded}."
    if outliers := run.trials_with(OUTLIER):
        text += f" Nothing was learned from {_counted(len(outliers), 'outlier')}."
    resumed = (f" The run was resumed from trial {n}." for n in run.trials_with(ROLLED_BACK))
    return text + "".join(resumed)


def _quantity(value: float, unit: str) -> str:
    """The value and its unit, with non-breaking spaces."""
    digits, _, exponent = f"{value:.3g}".partition("e")
    if 0 < value < 1e-2:
        digits, _, exponent = f"{value:.2e}".partition("e")
    power = f" × 10{str(int(exponent)).translate(_RAISED)}" if exponent else ""
    return f"{digits}{power} {unit}".rstrip().replace(" ", "\N{NO-BREAK SPACE}")


def _duration(seconds: float) -> str:
    return f"{1000 * seconds:.1f} ms" if seconds < 1 else f"{seconds:,.1f} s"


def _counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"
