"""The report of one run or several, as one file."""

from collections.abc import Sequence
from pathlib import Path

from sparse_ilc.controller.progress import working_on
from sparse_ilc.controller.service.activity import node_activity
from sparse_ilc.controller.service.stored_run import StoredRun
from sparse_ilc.files.writing import check_output, replace_file
from sparse_ilc.report.embedding import embedded
from sparse_ilc.report.numbers import packed
from sparse_ilc.report.page import page
from sparse_ilc.report.report_data import ReportData, names_of

REPORT_NAME = "report.html"


@working_on("writing the report")
def write_report(runs: Sequence[StoredRun], out: Path) -> None:
    check_output(out, (".html", ".htm"), [run.path for run in runs if run.path])
    names = names_of([run.path or Path("simulation") for run in runs])
    data = [
        ReportData(run, name).as_data(going_on=bool(run.path and node_activity(run.path)))
        for run, name in zip(runs, names, strict=True)
    ]
    chosen = embedded(runs)
    for each, kept in zip(data, chosen, strict=True):
        each["embedded"] = sorted(kept)
    signals = (
        (index, trial, packed(runs[index].trial(trial)))
        for index, kept in enumerate(chosen)
        for trial in kept
    )
    replace_file(out, page(data, signals))
