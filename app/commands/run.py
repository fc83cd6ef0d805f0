"""`sparse-ilc run` and `demo`: one run, and its summary however it ends."""

import sys
from contextlib import ExitStack
from pathlib import Path

from sparse_ilc.api.run_folder import run_path
from sparse_ilc.api.session import Session
from sparse_ilc.api.summary import summary_json, summary_text
from sparse_ilc.commands.console import Console, printing_log
from sparse_ilc.commands.signals import interrupt_once_on_signals
from sparse_ilc.config.experiment import Experiment
from sparse_ilc.controller.errors import InputError
from sparse_ilc.controller.service.stored_run import StoredRun
from sparse_ilc.report.server import watching
from sparse_ilc.report.writing import REPORT_NAME, write_report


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
    path = run_path(out, experiment.file.file.stem, resume=resume)
    console, status = Console(sys.stderr if as_json else sys.stdout), "failed"
    interrupt_once_on_signals()
    with ExitStack() as stack:
        stack.enter_context(printing_log(console))
        session = Session(experiment, path)
        if port is not None:
            if resume:
                session.repair()  # or the page would keep the damaged file open
            address = stack.enter_context(watching(path, port, experiment.loop_cpu))
            console.say(f"Watch it at {address}")
        stack.callback(session.close)
        try:
            session.run(resume=resume, from_trial=from_trial)
            status = "completed"
        except KeyboardInterrupt:
            status = "interrupted"
            raise
        finally:
            stored = session.stored()
            page = _report(stored, path.with_name(REPORT_NAME), console) if report else None
            if stored:
                console.say(f"\n{summary_text(stored, page)}")
            if as_json:
                store = str(path) if path.exists() else None
                ending = {"status": status, "store": store, "report": str(page) if page else None}
                for piece in summary_json(stored, ending):
                    Console().say(piece, end="")


def _report(stored: StoredRun | None, path: Path, console: Console) -> Path | None:
    """Its failure must not hide how the run ended."""
    if not stored:
        return None
    try:
        write_report([stored], path)
    except InputError as error:
        console.say(f"There is no report: {error}")
        return None
    return path
