"""`sparse-ilc run` and `demo`: one run, and its summary however it ends."""

import sys
from pathlib import Path

from sparse_ilc.commands.check.command import warnings_before
from sparse_ilc.commands.console import Console
from sparse_ilc.commands.output import path_to_resume, store_path
from sparse_ilc.commands.session import carry_out, interrupt_once_on_signals
from sparse_ilc.commands.summary import Summary
from sparse_ilc.config.experiment import Experiment


def run(experiment: Experiment, out: Path | None, *, as_json: bool, resume: bool) -> None:
    path = (path_to_resume if resume else store_path)(out, experiment.file.file.stem)
    summary = Summary(path, experiment.axes)
    console = Console(sys.stderr if as_json else sys.stdout)
    for warning in warnings_before(experiment):
        console.say(warning)
    interrupt_once_on_signals()
    status = "failed"
    try:
        carry_out(experiment, summary, console.say, resume=resume)
        status = "completed"
    except KeyboardInterrupt:
        status = "interrupted"
        raise
    finally:
        if summary.trials:
            console.say(summary.as_text())
        if as_json:
            Console().say(summary.as_json(status))
