"""`sparse-ilc export`."""

from pathlib import Path

from sparse_ilc.api.export import export_run
from sparse_ilc.api.export_model import export_model
from sparse_ilc.commands.console import Console
from sparse_ilc.controller.service.stored_run import run_with_trials


def export(source: Path, out: Path, *, best: bool, trial: int | None, model: bool) -> None:
    if model:
        what = (
            f"the corrected J, as {export_model(source, out)}. Name it as model.plant, without "
            "model.controller, because it includes the feedback. It is accurate only at the "
            "frequencies that the move excites, so use it with a method that adapts."
        )
    else:
        with run_with_trials(source) as run:
            what = export_run(run, out, best=best, trial=trial)
    Console().say(f"Wrote {out}: {what}")
