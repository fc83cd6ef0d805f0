"""`sparse-ilc run` and `demo`: one run, and its summary however it ends."""

import sys
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from sparse_ilc.commands.check.command import warnings_before
from sparse_ilc.commands.console import Console
from sparse_ilc.commands.output import path_to_resume, store_path
from sparse_ilc.commands.report import REPORT_NAME, write_report
from sparse_ilc.commands.session import carry_out, interrupt_once_on_signals
from sparse_ilc.commands.summary import Summary
from sparse_ilc.config.experiment import Experiment
from sparse_ilc.errors import InputError
from sparse_ilc.report.server import watching


def run(
    experiment: Experiment,
    out: Path | None,
    *,
    as_json: bool,
    resume: bool,
    report: bool,
    port: int | None,
    from_trial: int | None = None,
) -> None:
    """With a `port`, the live page is served there; 0 is any free one."""
    if from_trial is not None and not resume:
        raise InputError("--from-trial goes back in a stored run; add --resume")
    path = (path_to_resume if resume else store_path)(out, experiment.file.file.stem)
    summary = Summary(path, experiment.axes, experiment.model)
    console = Console(sys.stderr if as_json else sys.stdout)
    for warning in warnings_before(experiment):
        console.say(warning)
    interrupt_once_on_signals()
    with ExitStack() as stack:
        if port is not None:
            address = stack.enter_context(watching(path, port, experiment.loop_cpu))
            console.say(f"Watch it at {address}")
        learn = partial(carry_out, experiment, resume=resume, from_trial=from_trial)
        _learn(learn, summary, console, as_json=as_json, report=report)


def _learn(
    learn: Callable[[Summary, Callable[[str], None]], None],
    summary: Summary,
    console: Console,
    *,
    as_json: bool,
    report: bool,
) -> None:
    status = "failed"
    try:
        learn(summary, console.say)
        status = "completed"
    except KeyboardInterrupt:
        status = "interrupted"
        raise
    finally:
        if summary.trials and report:
            _add_report(summary, console)
        if summary.trials:
            console.say(summary.as_text())
        if as_json:
            Console().say(summary.as_json(status))


def _add_report(summary: Summary, console: Console) -> None:
    """Its failure must not hide how the run ended."""
    path = summary.store.with_name(REPORT_NAME)
    try:
        write_report([summary.store], path)
    except InputError as error:
        console.say(f"There is no report: {error}")
    else:
        summary.report = path
